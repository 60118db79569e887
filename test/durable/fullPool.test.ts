// Transactions that await runs, and hold every connection of their pool meanwhile.
import { assert, layer } from "@effect/vitest"
import { Cause, Effect, Exit, Fiber, Layer, Schema } from "effect"
import { Durable, Runs, Signal } from "effect-flows/durable"
import { Database } from "effect-flows/node"
import { Sql } from "effect-flows/tasks"
import { Deadline } from "../../src/durable/postgres/connections.ts"
import { define, deployed, eventually, Server, withLogs } from "./support/runners.ts"

type Services = Runs.Runs | Layer.Success<ReturnType<typeof Database.layer>>

const Go = Signal.make("go", Schema.Null)
const Gate = define("gate", (key) => Effect.as(Signal.wait(Go), key))
const Query = define("query", () => Effect.andThen(Signal.wait(Go), Sql.query("SELECT 1")))

const describe = (cause: Cause.Cause<unknown>) => `${cause.reasons[0]!._tag} ${String(Cause.squash(cause))}`

/** Has two transactions `wait` for a run each, lets the runs go on once both are open, and gives how they ended. */
const awaitInTwo = Effect.fnUntraced(function* <A, E>(
  pool: Layer.Layer<Services, unknown>,
  flow: Durable.Durable<string, unknown, unknown, unknown>,
  wait: (id: string) => Effect.Effect<A, E, Services>,
  isolation?: "repeatable read",
) {
  const ids = [yield* Durable.start(flow, "a"), yield* Durable.start(flow, "b")]
  let open = 0
  const bothOpen = eventually(() => open === 2)
  const request = (id: string) => {
    const body = Effect.gen(function* () {
      yield* Sql.query("SELECT txid_current()::text")
      open++
      return yield* Effect.andThen(bothOpen, wait(id))
    })
    return Effect.exit(Sql.transaction("request", body, { isolation }))
  }
  const requests = Effect.forEach(ids, request, { concurrency: 2 })
  const fiber = yield* Effect.forkChild(Effect.provide(requests, Layer.fresh(pool)))
  yield* Effect.andThen(bothOpen, Effect.sleep(100))
  for (const id of ids) yield* Signal.send(Go, id, null)
  return (yield* Fiber.join(fiber)).map(Exit.match({ onSuccess: String, onFailure: describe }))
})

const client = (url: string) => Layer.provideMerge(Durable.layerClient, Database.layer({ url, poolSize: 2 }))
const impatiently = (id: string) => Effect.provideService(Durable.await(Gate, id), Deadline, 3000)

layer(Server.layer, { excludeTestServices: true, concurrent: true })("transactions that fill their pool", (it) => {
  const test = (name: string, body: Parameters<typeof deployed<void, unknown, Runs.Runs>>[0]) =>
    it.effect(name, () => withLogs(() => deployed(body)))

  test(
    "get the outcomes of their runs",
    Effect.fnUntraced(function* ({ runner, url }) {
      yield* runner([Gate])
      assert.deepStrictEqual(yield* awaitInTwo(client(url), Gate, (id) => Durable.await(Gate, id)), ["a", "b"])
    }),
  )

  test(
    "are refused a run that they have changed",
    Effect.fnUntraced(function* ({ url }) {
      const Next = define("gate", () => Signal.wait(Go), 2)
      const change = (id: string): Effect.Effect<void, unknown, Runs.Runs> =>
        id.endsWith("a") ? Signal.send(Go, id, null) : Runs.upgrade(id, Next)
      // A savepoint writes under an id of its own.
      const changeAndAwait = (id: string) => Effect.andThen(Sql.transaction("change", change(id)), Runs.await(id))
      for (const end of yield* awaitInTwo(client(url), Gate, changeAndAwait))
        assert.match(end, /^Fail StorageError.*no runner sees what the transaction has done/)
    }),
  )

  test(
    "fail if they cannot see their runs end",
    Effect.fnUntraced(function* ({ runner, url }) {
      yield* runner([Gate])
      const ends = yield* awaitInTwo(client(url), Gate, impatiently, "repeatable read")
      // Not a RunNotFound, on which a caller might pay again.
      assert.match(ends.join("\n"), /^Die StorageError.*no connection of its pool/m)
    }),
  )

  test(
    "fail if their runs need that pool",
    Effect.fnUntraced(function* ({ url }) {
      const runner = Layer.provideMerge(Durable.layer([Query]), Database.layer({ url, poolSize: 3 }))
      const wait = (id: string) => Effect.provideService(Runs.await(id), Deadline, 3000)
      assert.match(
        (yield* awaitInTwo(runner, Query, wait)).join("\n"),
        /^Fail StorageError.*no connection of its pool/m,
      )
    }),
  )
})
