/**
 * Runs that survive the process. A finished task is recorded and never runs again; after a crash another runner replays
 * the workflow's code over the record and carries on.
 */
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import type { SqlClient } from "effect/sql/SqlClient"
import type { NoInfer } from "effect/Types"
import * as Check from "../core/kit/options.ts"
import * as Warnings from "../core/kit/warnings.ts"
import { awaitingRun } from "../core/kit/place.ts"
import { type Any, type Durable, TypeId } from "./definition.ts"
import {
  type InvalidValue,
  type NewerFormat,
  RunCancelled,
  RunConflict,
  type RunNotFound,
  RunStuck,
  type StorageError,
} from "./record/errors.ts"
import { invalidValue, type Outcome, toExit } from "./record/outcome.ts"
import { isStandalone } from "./record/standalone.ts"
import { makePostgresStore } from "./postgres/store.ts"
import { codeLayer } from "./runner/code.ts"
import { startEagerRunner } from "./runner/eager.ts"
import { keepGauges } from "./runner/metrics.ts"
import { startRunner } from "./runner/runner.ts"
import { checkRunner, type RunnerOptions } from "./runner/settings.ts"
import { startRun } from "./start.ts"
import { onRun } from "./store/lookup.ts"
import { makeMemoryStore } from "./store/memory/store.ts"
import { type Ended, Runs, type Store } from "./store/store.ts"

export { type Any, type ContinuesWith, type Durable, make, type Options } from "./definition.ts"
export type { QueueOptions } from "./queue.ts"
export { child, type ChildOptions, continueWith, setAttributes } from "./steps.ts"
export * from "./record/errors.ts"
export type { DurableRun } from "./replay/signals.ts"
export type { RunnerOptions }

/** Options of `Durable.start` and `Durable.run`. */
export interface StartOptions {
  /** The run's id, in place of the one that the idempotency key gives. */
  readonly id?: string | undefined
  /** How long the run stays `Pending` at least. Default: none. */
  readonly delay?: Duration.Input | undefined
  /** The same, as a time. */
  readonly at?: DateTime.DateTime | undefined
}

const known = Warnings.keysOf<StartOptions>({ id: 0, delay: 0, at: 0 })

const latestTime = 8.64e15

const startTime = ({ at, delay }: StartOptions = {}) => {
  const caller = "Durable.start"
  if (at !== undefined) {
    if (delay !== undefined) Check.invalid(caller, "delay", "left out when `at` is given", delay)
    if (!DateTime.isDateTime(at)) Check.invalid(caller, "at", "a DateTime", at)
    return (now: number) => Math.max(at.epochMilliseconds, now)
  }
  if (delay === undefined) return undefined
  const millis = Duration.toMillis(Check.duration(caller, "delay", delay))
  if (millis === Infinity) Check.invalid(caller, "delay", "finite", delay)
  return (now: number) => Math.min(Math.ceil(now + millis), latestTime)
}

/** Why a run could not be started. */
export type StartError = RunConflict | InvalidValue | StorageError

/** Why a run has no outcome to give. */
export type AwaitError = RunNotFound | RunConflict | RunCancelled | RunStuck | InvalidValue

/**
 * Stores a run and gives its id. If the run exists it is left as it is, and if its input differs that is a
 * `RunConflict`. Inside a SQL transaction, the run starts only if that commits.
 */
export const start = <I>(
  self: Durable<I, unknown, unknown, unknown>,
  input: NoInfer<I>,
  options?: StartOptions,
): Effect.Effect<string, StartError, Runs> => {
  Warnings.unknownOptions("Durable.start", options, known)
  const startAt = startTime(options)
  const started = Runs.use((store) => startRun(store, self, input, () => options?.id ?? self.runId(input), startAt))
  return Warnings.pending.length === 0 ? started : Effect.andThen(Effect.suspend(Warnings.logPending), started)
}

const cancelled = (runId: string) =>
  Runs.use((store) => store.get(runId)).pipe(
    Effect.match({ onSuccess: ({ cancelReason }) => cancelReason, onFailure: () => null }),
    Effect.flatMap((reason) => new RunCancelled(reason === null ? { runId } : { runId, reason })),
  )

const ended = (runId: string) => onRun(runId, (store) => awaitingRun(store.ended(runId), runId))

const outcomeOf = <I, A, E>(
  self: Durable<I, A, E, unknown>,
  runId: string,
  { name, outcome, status, version }: Ended,
): Effect.Effect<A, E | AwaitError, Runs> => {
  const { classes, schemas, standalone } = self[TypeId]
  const isOwn = standalone ? isStandalone({ id: runId, version }) : name === self.name
  if (!isOwn) return new RunConflict({ runId, differs: "workflow" })
  if (status === "Cancelled") return cancelled(runId)
  if (status === "Stuck") return new RunStuck({ runId, ...(JSON.parse(outcome!) as { problem: string }) })
  const read = () => {
    const exit = toExit(JSON.parse(outcome!) as Outcome, schemas, classes)
    return standalone && Exit.isFailure(exit) ? Exit.failCause(standalone.forCaller(exit.cause)) : exit
  }
  return Effect.flatten(
    Effect.try({
      try: read as () => Effect.Effect<A, E>,
      catch: (problem) => invalidValue(`the outcome of run ${JSON.stringify(runId)}`, problem),
    }),
  )
}

// A wait that the store refuses is a defect here, since no `AwaitError` would be true of the run.
const await_ = <I, A, E>(self: Durable<I, A, E, unknown>, runId: string): Effect.Effect<A, E | AwaitError, Runs> =>
  Effect.flatMap(Effect.catchTag(ended(runId), "StorageError", Effect.die), (run) => outcomeOf(self, runId, run))

export {
  /** Waits for a run to end, and ends as it did. Interrupting this leaves the run going. */
  await_ as await,
}

/** Starts a run, or finds the one that has this key, and awaits it. */
export const run = <I, A, E>(
  self: Durable<I, A, E, unknown>,
  input: NoInfer<I>,
  options?: StartOptions,
): Effect.Effect<A, E | StartError | AwaitError, Runs> =>
  Effect.flatMap(start(self, input, options), (id) => Effect.flatMap(ended(id), (run) => outcomeOf(self, id, run)))

/** For a process that starts and operates runs, and runs none itself. It creates or migrates the tables. */
export const layerClient: Layer.Layer<Runs, StorageError | NewerFormat, SqlClient> = Layer.effect(
  Runs,
  makePostgresStore,
)

/** The services that the workflows need. */
export type Services<W extends Any> = W extends Any<infer R> ? R : never

/**
 * Makes this process a runner of the given workflows, and a client. Runners on one database share the runs of the
 * versions that they have in common.
 *
 * @example
 * Durable.layer([Transfer]).pipe(Layer.provide(Database.layer()))
 */
export const layer = <W extends Any>(
  workflows: ReadonlyArray<W>,
  options: RunnerOptions = {},
): Layer.Layer<Runs, StorageError | NewerFormat, SqlClient | Exclude<Services<W>, Runs>> => {
  const settings = checkRunner("Durable.layer", workflows, options)
  const names = workflows.flatMap((workflow) => (workflow[TypeId].standalone ? [] : [workflow.name]))
  const start = Effect.fnUntraced(function* (store: Store) {
    const places = yield* startRunner(store, settings)
    yield* keepGauges(store.survey, names, () => places.load)
  })
  return Layer.merge(Layer.effect(Runs, Effect.tap(makePostgresStore, start)), codeLayer(workflows))
}

/**
 * For tests: a runner and a client with no database, whose runs last as long as the layer. It follows Effect's Clock, so
 * `TestClock.adjust` skips their sleeps. Starting, signalling, cancelling or retrying a run returns once the runs have
 * done all that they can without time or I/O. `shutdownGrace` defaults to none.
 *
 * @example
 * const id = yield* Durable.start(Trial, "ada")
 * yield* TestClock.adjust("30 days")
 * yield* Durable.await(Trial, id)
 */
export const layerMemory = <W extends Any>(
  workflows: ReadonlyArray<W>,
  options: RunnerOptions = {},
): Layer.Layer<Runs, never, Exclude<Services<W>, Runs>> => {
  // A test clock would never let a grace end.
  const shutdownGrace = options.shutdownGrace ?? 0
  const settings = checkRunner("Durable.layerMemory", workflows, { ...options, shutdownGrace })
  const start = Effect.orDie(Effect.clockWith((clock) => startEagerRunner(makeMemoryStore(undefined, clock), settings)))
  return Layer.merge(Layer.effect(Runs, start), codeLayer(workflows))
}
