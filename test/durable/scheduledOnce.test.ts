// A time of a schedule starts one run, also if that run is purged as soon as it has ended.
import { assert, describe, it, layer } from "@effect/vitest"
import { Clock, Effect, Schema } from "effect"
import { Task } from "effect-flows"
import { Durable, Runs, Schedules } from "effect-flows/durable"
import { Sql } from "effect-flows/tasks"
import { inMemory } from "./support/inMemory.ts"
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

const nextDay = Effect.map(Schedules.list(), ({ schedules }) =>
  new Date(schedules[0]!.nextAt!.epochMilliseconds).getUTCDate(),
)

/** Each sets the next time anew, and has 03:00 among its times. */
const changes = (flow: ReturnType<typeof brief>): Record<string, Effect.Effect<void, unknown, Runs.Runs>> => ({
  resumed: Effect.andThen(Schedules.pause("s"), Schedules.resume("s")),
  replaced: Schedules.put("s", flow, { cron: "0 3 1,2 * *", input: "" }),
})

describe("under a short retention, in memory", () => {
  it.effect("a time starts one run among several runners, of which one stops as it does so", () =>
    inMemory(({ runner }) =>
      Effect.gen(function* () {
        const log: Array<string> = []
        const flows = [brief("code", log, { schedule: { cron, input: () => "" } }), brief("stored", log)]
        yield* Schedules.put("s", flows[1]!, { cron, input: "" })
        const start = runner(flows, { shutdownGrace: "1 second" })
        const [stop] = yield* Effect.all([start, start])
        yield* Effect.all([Effect.delay(stop, "3 hours"), start, Effect.delay(start, "1 hour"), Effect.sleep("1 day")])
        assert.deepStrictEqual([log.toSorted(), yield* isEmpty], [["code", "code", "stored", "stored"], true])
      }),
    ),
  )

  it.effect.each(["resumed", "replaced"])("a schedule that is %s from a clock that is behind repeats no time", (how) =>
    inMemory(({ runner }) =>
      Effect.gen(function* () {
        const log: Array<string> = []
        const flow = brief("stored", log)
        yield* Effect.all([Schedules.put("s", flow, { cron, input: "" }), runner([flow]), Effect.sleep("4 hours")])
        yield* Effect.andThen(later(-7_200_000, changes(flow)[how]!), Effect.sleep("1 hour"))
        assert.deepStrictEqual([log, yield* nextDay], [["stored"], 2])
      }),
    ),
  )
})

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

  it.effect("a stored schedule that is changed from a clock that is behind repeats no time", () =>
    withLogs(() =>
      deployed(
        Effect.fnUntraced(function* ({ runner }) {
          const log: Array<string> = []
          const flow = brief("stored", log)
          const movedOn = Effect.andThen(eventually(Effect.map(nextDay, (day) => day === 2)), eventually(isEmpty))
          yield* at("02:00", Schedules.put("s", flow, { cron, input: "" }))
          yield* Effect.andThen(at("04:00", runner([flow])), movedOn)
          for (const change of Object.values(changes(flow))) yield* Effect.andThen(at("02:00", change), movedOn)
          assert.deepStrictEqual(log, ["stored"])
        }),
      ),
    ),
  )

  it.effect("a runner whose clock is behind replaces a schedule in code from the database's present", () =>
    withLogs(() =>
      deployed(
        Effect.fnUntraced(function* ({ runner }) {
          const yearly = (cron: string) => [brief("yearly", [], { schedule: { cron, input: () => "" } })]
          yield* Effect.flatten(runner(yearly("0 3 1 1 *")))
          yield* later(-2 * 366 * 86_400_000, runner(yearly("0 3 1 1,7 *")))
          const [row] = yield* Sql.query(
            "SELECT extract(epoch FROM next_at)::float8 * 1000 AS next FROM effect_flows_schedules",
          )
          assert.isAbove(row!["next"] as number, yield* Clock.currentTimeMillis)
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
