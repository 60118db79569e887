// A time of a schedule starts one run, also if that run is purged as soon as it has ended.
import { assert, layer } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Task } from "effect-flows"
import { Durable, Runs, Schedules } from "effect-flows/durable"
import { Sql } from "effect-flows/tasks"
import { deployed, eventually, hurdle, later, Server, withLogs } from "./support/runners.ts"

const cron = "0 3 * * *"
const at = <A, E, R>(time: string, effect: Effect.Effect<A, E, R>) =>
  later(Date.parse(`2100-01-01T${time}Z`) - Date.now(), effect)

const brief = (name: string, log: Array<string>, more?: { readonly schedule: { cron: string; input: () => string } }) =>
  Durable.make({
    name,
    version: 1,
    input: Schema.String,
    idempotencyKey: String,
    retention: 1,
    workflow: () =>
      Task.make(
        "note",
        Effect.sync(() => void log.push(name)),
      ),
    ...more,
  })

const isEmpty = Effect.map(Runs.list(), ({ runs }) => runs.length === 0)

layer(Server.layer, { excludeTestServices: true, concurrent: true })("under a short retention", (it) => {
  it.effect("a schedule in code starts a time once, although a runner stops before it has stored the next", () =>
    withLogs((logs) =>
      deployed(
        Effect.fnUntraced(function* ({ runner }) {
          const log: Array<string> = []
          const Nightly = brief("nightly", log, { schedule: { cron, input: () => "" } })
          yield* Effect.flatten(at("02:00", runner([Nightly])))
          yield* Sql.update(
            "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''refused''; END'",
          )
          yield* Sql.update(`CREATE TRIGGER refuse BEFORE UPDATE ON effect_flows_schedules
            FOR EACH ROW WHEN (new.next_at <> old.next_at) EXECUTE FUNCTION refuse()`)
          const stop = yield* at("04:00", runner([Nightly]))
          yield* eventually(() => logs.some((line) => line.includes("refused")))
          yield* Effect.all([eventually(isEmpty), stop])
          yield* Sql.update("DROP FUNCTION refuse CASCADE")
          yield* at("05:00", runner([Nightly]))
          const advanced = Sql.query("SELECT id FROM effect_flows_schedules WHERE next_at > '2100-01-02Z'")
          yield* Effect.all([eventually(Effect.map(advanced, (rows) => rows.length > 0)), eventually(isEmpty)])
          assert.deepStrictEqual(log, ["nightly"])
        }),
      ),
    ),
  )

  it.effect("a stored schedule starts a time once, although a transaction has it locked", () =>
    withLogs(() =>
      deployed(
        Effect.fnUntraced(function* ({ runner }) {
          const log: Array<string> = []
          const [Locked, Free] = [brief("locked", log), brief("free", log)]
          const put = (flow: typeof Free) => at("02:00", Schedules.put(flow.name, flow, { cron, input: "" }))
          yield* Effect.all([put(Locked), put(Free)])
          const { open, pass, reached } = hurdle()
          yield* Effect.forkChild(Sql.transaction("edit", Effect.andThen(put(Locked), pass)))
          yield* Effect.andThen(reached, at("04:00", runner([Locked, Free])))
          yield* Effect.all([eventually(() => log.includes("free")), eventually(isEmpty), open])
          const nextDays = Effect.map(Schedules.list(), ({ schedules }) =>
            schedules.map(({ nextAt }) => new Date(nextAt!.epochMilliseconds).getUTCDate()),
          )
          yield* Effect.all([eventually(Effect.map(nextDays, (days) => !days.includes(1))), eventually(isEmpty)])
          assert.deepStrictEqual(log.toSorted(), ["free", "locked"])
        }),
      ),
    ),
  )
})
