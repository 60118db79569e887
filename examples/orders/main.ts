// Order fulfilment: reserve stock in PostgreSQL, then charge and ship over HTTP, or undo what was done.
import { resolve } from "node:path"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Cause, Console, Effect } from "effect"
import { Diagram, Listener, Workflow } from "effect-flows"
import { NodeFlows } from "effect-flows/node"
import { Files, Http } from "effect-flows/tasks"
import { scratchDatabase } from "../support/database.ts"
import { fulfil } from "./fulfil.ts"
import { type Order, Orders } from "./Order.ts"
import { Books, startProvider } from "./provider.ts"
import { createStock, readStock } from "./stock.ts"

const money = (cents: number) => (cents / 100).toFixed(2)
const sum = (values: ReadonlyArray<number>) => values.reduce((total, value) => total + value, 0)

const reason = (cause: Cause.Cause<unknown>) => {
  const error = Cause.squash(cause)
  return error instanceof Http.HttpStatusError ? `${error.status} ${error.body}` : (error as Error).message
}

const narrator = Listener.layer({
  onRetry: ({ attempt, cause, name }) =>
    Console.log(`  ${name}: attempt ${attempt} failed (${reason(cause)}), retrying`),
  onCompensation: ({ exit, name }) =>
    Console.log(`  ${name}: ${exit._tag === "Success" ? "undone" : "COULD NOT BE UNDONE"}`),
})

const processOrder = Effect.fnUntraced(function* (api: string, order: Order) {
  yield* Console.log(`Order ${order.id}`)
  const result = yield* Workflow.execute(fulfil(api, order))
  if (result.status !== "Failed") return yield* Console.log(`  shipped, and charged ${money(result.exit.value[0])}`)
  yield* Console.log(`  failed at ${result.failedStep?.split("/")[1]}: ${reason(result.exit.cause)}`)
})

const run = Effect.fnUntraced(function* (orders: ReadonlyArray<Order>) {
  const api = yield* startProvider
  yield* createStock
  const opening = yield* readStock
  if (orders[0] !== undefined) yield* Console.log(Diagram.tree(fulfil(api, orders[0])))
  yield* Effect.forEach(orders, (order) => processOrder(api, order)).pipe(Effect.provide(narrator))

  const { balances, shipped } = (yield* Http.get(`${api}/books`, { schema: Books })).body
  const lines = (yield* readStock).map(({ cents, quantity, sku }, index) => ({
    sku,
    cents,
    opening: opening[index]!.quantity,
    closing: quantity,
    shipped: sum(shipped.filter((item) => item.sku === sku).map((item) => item.quantity)),
  }))
  yield* Console.log("\nStock (opening and closing from the database, shipped from the carrier)")
  for (const line of lines) {
    yield* Console.log(`  ${line.sku}: ${line.opening} opening, ${line.shipped} shipped, ${line.closing} closing`)
  }
  yield* Console.log("Balances (from the payment provider)")
  for (const { card, cents } of balances) yield* Console.log(`  ${card}: ${money(cents)}`)

  const paid = sum(balances.map((balance) => balance.cents))
  const worth = sum(lines.map((line) => line.shipped * line.cents))
  const addsUp = paid === worth && lines.every((line) => line.opening === line.shipped + line.closing)
  yield* Console.log(
    `Paid ${money(paid)} for goods worth ${money(worth)}: the books ${addsUp ? "add up" : "DO NOT add up"}`,
  )
  if (!addsUp) process.exitCode = 1
})

// npm runs scripts in the package's folder, and says in INIT_CWD where it was called from.
const [given] = process.argv.slice(2)
const path =
  given === undefined ? resolve(import.meta.dirname, "orders.json") : resolve(process.env["INIT_CWD"] ?? "", given)

Files.readJson(path, { schema: Orders }).pipe(
  Effect.flatMap((orders) => run(orders).pipe(Effect.scoped, Effect.provide(scratchDatabase))),
  Effect.catchTag("FileError", (error) => Effect.map(Console.error(error.message), () => void (process.exitCode = 2))),
  Effect.provide(NodeFlows.layer),
  NodeRuntime.runMain,
)
