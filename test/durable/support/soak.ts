import { fork } from "node:child_process"
import { join } from "node:path"
import { Array as Arr, type Duration, Effect, Fiber, Layer, Option, Random, Schedule } from "effect"
import { Durable, Runs } from "../../../src/durable/index.ts"
import * as Database from "../../../src/node/Database.ts"
import { accounts, createTables, openingBalance, type Order, query, Transfer } from "./bank.ts"
import { runPayrolls } from "./payroll.ts"
import { bundled } from "../../support/bundles.ts"

/** A runner in a process of its own, which is killed with the scope. */
export const spawnRunner = Effect.fnUntraced(function* (url: string, name?: string, options?: Durable.RunnerOptions) {
  const args = [url, JSON.stringify({ name, ...options })]
  const child = fork(bundled(join(import.meta.dirname, "../fixtures/runner.ts")), args, {
    execArgv: [],
    stdio: ["ignore", "ignore", "inherit", "ipc"],
  })
  const exited = new Promise((resolve) => child.once("exit", resolve))
  const send = (signal: NodeJS.Signals) => Effect.sync(() => child.kill(signal))
  const ended = Effect.promise(() => exited)
  const kill = Effect.andThen(send("SIGKILL"), ended)
  yield* Effect.addFinalizer(() => kill)
  yield* Effect.callback<void>((resume) => {
    child.once("message", () => resume(Effect.void))
    child.once("exit", () => resume(Effect.die(new Error("A runner ended before it was ready"))))
  })
  return {
    pid: child.pid!,
    ended,
    kill,
    stop: Effect.andThen(send("SIGTERM"), ended),
    freeze: send("SIGSTOP"),
    wake: send("SIGCONT"),
  }
})

/** Runs `effect` as a client of the database, with the bank's tables made. */
export const asClient = <A, E, R>(url: string, effect: Effect.Effect<A, E, R>) =>
  Effect.provide(
    Effect.scoped(Effect.andThen(createTables, effect)),
    Layer.provideMerge(Durable.layerClient, Database.layer({ url })),
  )

/** Waits until a query has a row. */
export const untilRow = (text: string, ...params: ReadonlyArray<unknown>) =>
  Effect.repeat(query(text, ...params), { until: (rows) => rows.length > 0, schedule: Schedule.spaced("50 millis") })

/** Waits until two runners are alive. */
export const bothAtWork = untilRow(
  "SELECT 1 FROM effect_flows_runners WHERE left_at IS NULL AND heartbeat_at > now() - interval '2 seconds' HAVING count(*) = 2",
)

export const randomOrders = (count: number) =>
  Effect.forEach(Array.from({ length: count }).keys(), (index) =>
    Effect.all({
      id: Effect.succeed(`t${index}`),
      from: Random.nextIntBetween(0, accounts - 1),
      to: Random.nextIntBetween(0, accounts - 1),
      amount: Random.nextIntBetween(1, 999),
      isRefused: Effect.map(Random.next, (chance) => chance < 0.3),
      isKeyless: Random.nextBoolean,
      pace: Random.nextIntBetween(0, 300),
    }),
  )

/** Waits for the transfers, and gives all that is wrong with them, as the bank's own tables have it. */
export const audit = Effect.fnUntraced(function* (
  orders: ReadonlyArray<typeof Order.Type>,
  patience: Duration.Input = "3 minutes",
) {
  const problems: Array<string> = []
  const ended = yield* Effect.forEach(
    orders,
    (order) => Effect.timeoutOption(Runs.await(Transfer.runId(order)), patience),
    {
      concurrency: "unbounded",
    },
  )
  const ledger = yield* query<{ run: string; step: string }>("SELECT run, step FROM ledger ORDER BY step")
  const [calls] = yield* query<{ repeats: number }>(
    "SELECT (count(*) - count(DISTINCT key))::int AS repeats FROM calls",
  )
  const bookings = Arr.groupBy(ledger, ({ run }) => run)
  const balances = Array.from({ length: accounts }, () => openingBalance)

  orders.forEach(({ amount, from, id, isRefused, to }, index) => {
    const { failures = [], status = "unfinished" } = Option.getOrUndefined(ended[index]!) ?? {}
    if (status !== (isRefused ? "Failed" : "Success")) problems.push(`${id} is ${status} ${failures[0]?.message ?? ""}`)
    const booked = (bookings[id] ?? []).map(({ step }) => step).join(", ")
    if (booked !== `credit, debit${isRefused ? ", undo credit, undo debit" : ""}`)
      problems.push(`${id} booked ${booked}`)
    if (isRefused) return
    balances[from]! -= amount
    balances[to]! += amount
  })
  for (const { balance, id } of yield* query<{ id: number; balance: number }>("SELECT id, balance FROM accounts")) {
    if (balance !== balances[id]) problems.push(`account ${id} has ${balance}, and should have ${balances[id]}`)
  }
  return { problems, repeatedCalls: calls!.repeats }
})

/** Runs transfers over two runners, and kills one of them again and again while it is at work. */
export const soak = (
  url: string,
  options: { readonly transfers: number; readonly kills: number; readonly seed: string },
) =>
  Effect.gen(function* () {
    const orders = yield* randomOrders(options.transfers)
    const names = ["a", "b"]
    const runners = yield* Effect.forEach(names, (name) => spawnRunner(url, name), { concurrency: 2 })
    yield* bothAtWork
    const inPayrolls = Math.floor(orders.length / 2)
    const payrolls = yield* Effect.forkScoped(runPayrolls(orders.slice(0, inPayrolls)))
    const share = Math.ceil((orders.length - inPayrolls) / options.kills)
    for (let kill = 0; kill < options.kills; kill++) {
      const victim = yield* Random.nextIntBetween(0, 1)
      const { kill: killVictim, pid } = runners[victim]!
      const since = Date.now()
      const batch = orders.slice(inPayrolls + kill * share, inPayrolls + (kill + 1) * share)
      yield* Effect.forEach(batch, (order) => Durable.start(Transfer, order), { concurrency: "unbounded" })
      yield* Effect.timeoutOption(untilRow("SELECT 1 FROM calls WHERE pid = $1 AND at >= $2", pid, since), "10 seconds")
      yield* Effect.andThen(Effect.sleep(yield* Random.nextIntBetween(0, 600)), killVictim)
      // Under its old name a runner takes its own runs back. Under a new one, they have to fail over.
      if ((yield* Random.next) < 0.3) names[victim] = `r${kill}`
      runners[victim] = yield* spawnRunner(url, names[victim])
    }
    const ofPayrolls = yield* Fiber.join(payrolls)
    const { problems, repeatedCalls } = yield* audit(orders)
    return { problems: [...problems, ...ofPayrolls], repeatedCalls }
  }).pipe(Random.withSeed(options.seed), (effect) => asClient(url, effect))
