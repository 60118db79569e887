// The metrics of durable runs. A runner counts what happens to its own runs, and reads the rest from the store.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import { IsMeasuring } from "../../core/kit/measuring.ts"
import type { Claim, Release } from "../store/journal.ts"
import type { Load } from "../store/session.ts"
import type { Survey } from "../store/survey.ts"

const counter = (name: string, description: string) =>
  Metric.counter(`effect_flows_${name}`, { description, incremental: true })
const gauge = (name: string, description: string) => Metric.gauge(`effect_flows_${name}`, { description })

const stopped = counter("durable_runs", "Durable runs that came to a stop on this runner")
const crashes = counter("crashes", "Runs that were taken up after their runner had died")
const lateness = Metric.timer("effect_flows_timer_lateness", { description: "How long after its time a timer ended" })
const backlog = gauge("backlog", "Runs that are due, and that no runner has taken")
const backlogAge = gauge("backlog_age_seconds", "How long the oldest of those has been due")
const queued = gauge("queued", "Runs that are in line for a slot in their queue")
const stuck = gauge("stuck_runs", "Runs that are Stuck or RollbackIncomplete")
const places = gauge("places", "The places of the runners in this process")
const placesInUse = gauge("places_in_use", "Those of them that have a run")

const interval = "10 seconds"
/** So that a long backlog is not made longer by the work of counting it. */
const mostCounted = 10_000

export interface Meters {
  readonly held: (run: Claim) => void
  readonly released: (run: Claim, release: Release) => void
  readonly timerEnded: (run: Claim, lateBy: number) => void
}

/** Nothing without `Telemetry.layer`. */
export const metersOf = (services: Context.Context<never>): Meters | undefined => {
  if (!Context.get(services, IsMeasuring)) return undefined
  const update = <A>(metric: Metric.Metric<A, unknown>, attributes: Record<string, string>, value: A) =>
    Metric.withAttributes(metric, attributes).updateUnsafe(value, services)
  return {
    // Adding zero makes the series exist before the first crash, which a rate needs in order to see that one.
    held: (run) => update(crashes, { workflow: run.name }, Math.min(run.crashes, 1)),
    released: (run, { completedAt, status }) => {
      if (completedAt !== undefined) update(stopped, { workflow: run.name, status }, 1)
    },
    timerEnded: (run, lateBy) => update(lateness, { workflow: run.name }, Duration.millis(Math.max(lateBy, 0))),
  }
}

/** With `Telemetry.layer`, keeps the gauges up to date until the scope closes. */
export const keepGauges = Effect.fnUntraced(function* (
  survey: Survey,
  served: ReadonlyArray<string>,
  load: () => Load,
) {
  if (!(yield* IsMeasuring)) return
  // A workflow stays, so that its gauges go back to zero.
  const names = new Set(served)
  const readStore = Effect.gen(function* () {
    const now = yield* Clock.currentTimeMillis
    const due = yield* survey.backlog(now, now, mostCounted)
    const troubled = yield* survey.tally(["Stuck", "RollbackIncomplete"], mostCounted)
    for (const { name, waiting } of yield* survey.queues(mostCounted))
      yield* Metric.update(Metric.withAttributes(queued, { workflow: name }), waiting)
    for (const { name } of [...due, ...troubled]) names.add(name)
    for (const workflow of names) {
      const own = due.find(({ name }) => name === workflow)
      yield* Metric.update(Metric.withAttributes(backlog, { workflow }), own?.count ?? 0)
      yield* Metric.update(
        Metric.withAttributes(backlogAge, { workflow }),
        Math.max(now - (own?.oldest ?? now), 0) / 1000,
      )
      for (const status of ["Stuck", "RollbackIncomplete"]) {
        const count = troubled.find((tally) => tally.name === workflow && tally.status === status)?.count ?? 0
        yield* Metric.update(Metric.withAttributes(stuck, { workflow, status }), count)
      }
    }
  })

  // By differences, as one process may have several runners.
  let shown = { total: 0, inUse: 0 }
  const showPlaces = Effect.fnUntraced(function* (total: number, inUse: number) {
    const before = shown
    shown = { total, inUse }
    yield* Metric.modify(places, total - before.total)
    yield* Metric.modify(placesInUse, inUse - before.inUse)
  }, Effect.uninterruptible)
  const readPlaces = Effect.suspend(() => {
    const now = load()
    return showPlaces(now.places ?? 0, now.placesInUse)
  })

  yield* Effect.addFinalizer(() => showPlaces(0, 0))
  yield* Effect.forkScoped(Effect.forever(Effect.andThen(readPlaces, Effect.sleep("1 second"))))
  const warn = (error: Error) => Effect.logWarning(`The metrics of the backlog are out of date: ${error.message}`)
  yield* Effect.forkScoped(Effect.forever(Effect.andThen(Effect.catch(readStore, warn), Effect.sleep(interval))))
})
