import { isDeepStrictEqual } from "node:util"
import { assert, layer } from "@effect/vitest"
import {
  Cause,
  Data,
  DateTime,
  Duration,
  Effect,
  Exit,
  Latch,
  type Layer,
  Option,
  Redacted,
  Result,
  Schema,
} from "effect"
import { Task, Workflow } from "effect-flows"
import { Durable, Runs } from "effect-flows/durable"
import { Files, Http, Sql } from "effect-flows/tasks"
import { type Database, NodeFlows } from "effect-flows/node"
import { SqlError } from "effect/sql"
import { freePort } from "../support/postgres.ts"
import { Boom, causeOf, defectsOf, errorsOf } from "../support/runs.ts"
import { define, deployed, type Deployment, Server } from "./support/runners.ts"

class Point extends Schema.Class<Point>("Point")({ x: Schema.BigInt, at: Schema.Date }) {}
class Legacy extends Data.TaggedError("Legacy")<{ readonly retryable: boolean }> {}
class Unlisted extends Data.TaggedError("Unlisted")<{ readonly when: Date; readonly cause: unknown }> {}

type Steps = Record<string, Effect.Effect<unknown, unknown, Layer.Success<ReturnType<typeof Database.layer>>>>

/** The exits of the steps as the code saw them live, and as it saw them after a crash. */
const inBothLives = Effect.fnUntraced(function* ({ runner }: Deployment, steps: Steps) {
  const lives: Array<Record<string, Exit.Exit<unknown, unknown>>> = []
  const reached = Latch.makeUnsafe()
  const flow = Durable.make({
    name: "values",
    version: 1,
    input: Schema.Struct({ point: Point }),
    classes: [Legacy],
    idempotencyKey: () => "a",
    workflow: () =>
      Effect.gen(function* () {
        const exits: (typeof lives)[number] = {}
        for (const [name, step] of Object.entries(steps)) exits[name] = yield* Effect.exit(step)
        if (lives.push(exits) === 1) yield* Task.make("crash", Effect.andThen(reached.open, Effect.never))
      }),
  })
  const crash = yield* runner([flow])
  const id = yield* Durable.start(flow, { point: new Point({ x: 1n, at: new Date(0) }) })
  yield* Effect.andThen(reached.await, crash)
  yield* runner([flow])
  yield* Durable.await(flow, id)
  assert.lengthOf(lives, 2)
  assert.lengthOf(yield* Runs.steps(id), Object.keys(steps).length)
  assert.lengthOf((yield* Runs.list()).runs, 1)
  return lives
})

layer(Server.layer, { excludeTestServices: true })("stored values", (it) => {
  it.effect("come back equal, with a Schema or with none", () =>
    deployed((deployment) =>
      Effect.gen(function* () {
        const point = new Point({ x: 2n ** 70n, at: new Date(7) })
        const values: Record<string, unknown> = {
          date: new Date(1234),
          bigint: -(2n ** 80n),
          undefined: undefined,
          bytes: new Uint8Array([0, 255, 7]).subarray(1),
          buffer: Buffer.from("text"),
          "NUL \0 and half a pair \ud83d": "a\0b \ud83d \\u0000 \\\\ ' \" $1",
          numbers: [NaN, -0, Infinity, 0.1],
          nested: { missing: undefined, list: [undefined, null], $: "Date", v: 1 },
          keys: JSON.parse('{"__proto__":{"polluted":true},"constructor":1}'),
          collections: new Map([[1n, new Set([new Date(1)])]]),
          effect: [Option.some(1n), Option.none(), Result.fail("no"), Duration.nanos(5n), DateTime.makeUnsafe(9)],
          url: new URL("https://example.com/a?b"),
          "class of the input": [point],
          megabyte: "é".repeat(500_000),
        }
        const success = Schema.Struct({
          point: Point,
          maybe: Schema.Option(Schema.Uint8Array),
          secret: Schema.Redacted(Schema.String),
        })
        const typed: typeof success.Type = {
          point,
          maybe: Option.some(new Uint8Array([1])),
          secret: Redacted.make("s"),
        }
        const steps = Object.fromEntries(
          Object.entries(values).map(([name, value]) => [name, Task.make(name, Effect.succeed(value))]),
        )
        const all = { ...steps, typed: Task.make("typed", Effect.succeed(typed), { schemas: { success } }) }
        for (const exits of yield* inBothLives(deployment, all)) {
          for (const [name, value] of Object.entries({ ...values, typed })) {
            assert.isTrue(Exit.isSuccess(exits[name]!), name)
            assert.isTrue(isDeepStrictEqual(yield* exits[name]!, value), name)
          }
        }
      }),
    ),
  )

  it.effect("include errors, as their classes where those are known", () =>
    deployed((deployment) =>
      Effect.gen(function* () {
        const port = yield* freePort
        const failing = (name: string, error: unknown) => Task.make(name, Effect.fail(error))
        const lives = yield* inBothLives(deployment, {
          schema: Task.make("schema", Effect.fail(new Boom({ code: 4 })), { schemas: { error: Boom } }),
          listed: failing("listed", new Legacy({ retryable: true })),
          unlisted: failing("unlisted", new Unlisted({ when: new Date(3), cause: new RangeError("inner") })),
          timeout: Task.make("timeout", Effect.timeout(Effect.never, 0)),
          defect: Task.make("defect", Effect.die(Object.assign(new TypeError("bug"), { callback: () => 1 }))),
          sql: Sql.query("SELECT * FROM missing"),
          file: Effect.provide(Files.read("/missing/file"), NodeFlows.layer),
          http: Effect.provide(Http.get(`http://127.0.0.1:${port}/`), NodeFlows.layer),
        })
        for (const exits of lives) {
          const error = (name: string) => errorsOf(exits[name]!)[0]
          assert.instanceOf(error("schema"), Boom)
          assert.propertyVal(error("schema"), "code", 4)
          assert.instanceOf(error("listed"), Legacy)
          assert.propertyVal(error("listed"), "retryable", true)
          const unlisted = yield* Effect.catchTag(error("unlisted") as Unlisted, "Unlisted", Effect.succeed)
          assert.deepStrictEqual(unlisted.when, new Date(3))
          assert.instanceOf(unlisted.cause, RangeError)
          assert.isTrue(Cause.isTimeoutError(error("timeout")))
          assert.instanceOf(defectsOf(exits["defect"]!)[0], TypeError)
          assert.strictEqual(Workflow.failedStep(causeOf(exits["defect"]!)), "defect")
          assert.isTrue(SqlError.isSqlError(error("sql")))
          assert.instanceOf(error("file"), Files.FileError)
          assert.instanceOf(error("http"), Http.HttpRequestError)
        }
      }),
    ),
  )

  it.effect("fail their step at once, by name, if they cannot be stored", () =>
    deployed((deployment) =>
      Effect.gen(function* () {
        const cycle: Record<string, unknown> = {}
        cycle["self"] = cycle
        const cases: Record<string, readonly [unknown, string]> = {
          function: [{ user: { greet: () => 1 } }, "at user.greet it holds a function"],
          cycle: [cycle, "at self it holds a cycle"],
          class: [new AbortController(), "it is an instance of AbortController"],
          secret: [Redacted.make("s"), "cannot be stored"],
          huge: ["x".repeat(9_000_000), "the most that can be stored is 8000000"],
        }
        const steps = Object.fromEntries(
          Object.entries(cases).map(([name, [value]]) => [name, Task.make(name, Effect.succeed(value))]),
        )
        const misfit = Task.make("misfit", Effect.succeed(0.5), { schemas: { success: Schema.Int } })
        for (const exits of yield* inBothLives(deployment, { ...steps, misfit })) {
          for (const [name, [, problem]] of Object.entries({ ...cases, misfit: [0.5, "integer"] as const })) {
            const [defect] = defectsOf(exits[name]!)
            assert.instanceOf(defect, Durable.InvalidValue)
            assert.include(defect.message, `the result of "${name}"`)
            assert.include(defect.message, problem)
          }
        }
      }),
    ),
  )

  it.effect("hold a transaction as one checkpoint", () =>
    deployed(({ runner }) =>
      Effect.gen(function* () {
        yield* Sql.update("CREATE TABLE rows (n int)")
        const insert = (n: number) => Sql.update("INSERT INTO rows VALUES ($1)", [n])
        const reached = Latch.makeUnsafe()
        let inTheMiddle = Effect.andThen(reached.open, Effect.never) as Effect.Effect<void>
        const body = Effect.all([insert(1), Effect.suspend(() => inTheMiddle), insert(2)], { discard: true })
        const flow = define("transaction", () => Sql.transaction("both", body))
        const crash = yield* runner([flow])
        const id = yield* Durable.start(flow, "a")
        yield* Effect.andThen(reached.await, crash)
        inTheMiddle = Effect.void
        yield* runner([flow])
        yield* Durable.await(flow, id)
        assert.deepStrictEqual(yield* Sql.query("SELECT n FROM rows ORDER BY n"), [{ n: 1 }, { n: 2 }])
        assert.deepStrictEqual(
          (yield* Runs.steps(id)).map(({ path }) => path),
          ["both"],
        )
      }),
    ),
  )
})
