import { deepStrictEqual } from "node:assert"
import { readFileSync } from "node:fs"
import { assert, it } from "@effect/vitest"
import { Effect, Layer, Logger, Option } from "effect"
import { Saga, Task } from "effect-flows"
import { Durable, Runs, Signal } from "effect-flows/durable"
import { SqlMessageStorage, SqlRunnerStorage } from "effect/cluster"
import { SqlClient } from "effect/sql"
import { onFreshDatabase } from "../support/database.ts"
import { Approval, orders, Refused, values } from "./fixtures/format1.ts"

const statements = readFileSync(new URL("fixtures/format1.sql", import.meta.url), "utf8").split(";\n\n")

// The cluster's tables were Effect's to make. The messages in them were ours.
const prefix = "effect_flows_cluster"
const engineTables = Layer.provideMerge(
  SqlMessageStorage.layerMigrations({ prefix }),
  SqlRunnerStorage.layerMigrations({ prefix }),
)
const load = Effect.andThen(
  Effect.scoped(Layer.build(engineTables)),
  SqlClient.SqlClient.use((sql) => Effect.forEach(statements, (statement) => sql.unsafe(statement))),
)

it.live("runs that were stored in format 1 go on to their right ends", () =>
  Effect.gen(function* () {
    const keys: Array<string> = []
    const flow = orders((label) => Effect.map(Task.idempotencyKey, (key) => void keys.push(`${label} ${key}`)))
    const check = Effect.gen(function* () {
      const incomplete = yield* Effect.flip(Durable.await(flow, "order:incomplete"))
      assert.instanceOf(incomplete, Saga.RollbackIncomplete)
      assert.deepInclude(incomplete.failedUndos[0], { name: "a", step: "order/a" })
      assert.deepInclude((yield* Runs.get("order:paused")).waitingFor[0]?.signal, { name: "approval", key: "" })
      // Node's own, which also compares classes.
      deepStrictEqual(yield* Durable.run(flow, "finished"), values)

      yield* Effect.all([Runs.retry("order:incomplete"), Runs.retry("order:failed")])
      yield* Signal.send(Approval, "order:paused", new Date(2))
      const seen = {
        values,
        encoded: 7,
        secret: "s",
        write: undefined,
        retried: new Refused({ code: 2 }),
        late: "late",
        hedged: 1,
        chosen: Option.some("yes id"),
        items: ["a id", "b id"],
        answered: new Date(1),
        approved: new Date(2),
        context: { total: 5n },
      }
      deepStrictEqual(yield* Durable.await(flow, "order:paused"), seen)

      const ends = {
        pending: "Success",
        asleep: "Failed",
        cancelled: "Cancelled",
        failed: "Success",
        incomplete: "Failed",
      }
      for (const [key, status] of Object.entries(ends))
        assert.strictEqual((yield* Runs.await(`order:${key}`)).status, status, key)
      assert.sameMembers(keys, [
        "ship order:paused:order/ship",
        "a order:pending:order/a",
        "b order:asleep:order/b",
        "undo a id order:asleep:order/a@undo",
        "undo a id order:cancelled:order/a@undo",
        "a order:failed:order/a@restart2",
        "b order:failed:order/b@restart2",
        "undo a id order:incomplete:order/a@undo",
      ])
    })
    const database = Layer.provideMerge(Layer.effectDiscard(load), onFreshDatabase)
    yield* Effect.provide(check, Layer.provide(Durable.layer([flow]), database))
  }).pipe(Effect.provide(Logger.layer([]))),
)
