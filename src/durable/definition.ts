import type * as Cause from "effect/Cause"
import * as Cron from "effect/Cron"
import type * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import type { NoInfer } from "effect/Types"
import * as Check from "../core/kit/options.ts"
import * as Warnings from "../core/kit/warnings.ts"
import type * as Plan from "../core/Plan.ts"
import type { RollbackIncomplete } from "../core/Saga.ts"
import type { WorkflowContext } from "../core/WorkflowContext.ts"
import { checkQueue, type Queue, type QueueOptions } from "./queue.ts"
import type { AttributeChanges } from "./record/attributes.ts"
import { type Class, type Classes, makeClasses } from "./record/classes.ts"
import type { DurableRun } from "./replay/signals.ts"
import type { InvalidValue, RunCancelled } from "./record/errors.ts"
import type { Status } from "./record/status.ts"
import type { Claim } from "./store/journal.ts"
import type { Reservation } from "./store/session.ts"
import { isStorable } from "../sql/database.ts"

export const TypeId = "~effect-flows/Durable"

/** A workflow that survives the process which runs it. `E` is its errors, and `R` what a runner must provide. */
export interface Durable<in out I, out A, out E = never, out R = never> {
  readonly [TypeId]: Internals<R>
  readonly name: string
  readonly version: number
  /** The id of the run for this input: the name, a colon and the idempotency key. */
  readonly runId: (input: I) => string
  /** The function that it was made with, to run or draw it in memory. */
  readonly workflow: (input: I) => Effect.Effect<A, E, R | WorkflowContext | DurableRun>
}

/** A durable workflow of any input. */
export interface Any<out R = unknown> {
  readonly [TypeId]: Internals<R>
  readonly name: string
  readonly version: number
}

export interface Internals<out R> {
  readonly input: Schema.Codec<unknown, unknown>
  readonly schemas: Plan.Schemas
  readonly classes: Classes
  readonly workflow: (input: never) => Effect.Effect<unknown, unknown, R | WorkflowContext | DurableRun>
  readonly schedule: { readonly cron: Cron.Cron; readonly input: (time: DateTime.Utc) => unknown } | undefined
  readonly maxCrashes: number
  readonly attributes: ((input: never) => AttributeChanges) | undefined
  readonly queue: Queue | undefined
  /** In milliseconds. */
  readonly retention: number | undefined
  readonly standalone?: Standalone | undefined
}

/** Makes a workflow the interpreter of standalone runs, whose code is in their input: see `record/standalone.ts`. */
export interface Standalone {
  /** The name of the run and the input to store, from what `Durable.start` was given. */
  readonly prepare: (given: never) => Effect.Effect<{ readonly name: string; readonly value: unknown }, InvalidValue>
  /** Whether this process has all that the run's code needs. If not, the run is left to other runners. */
  readonly accepts: (run: Claim) => Effect.Effect<boolean>
  /** A run's failure, without what the interpreter keeps in it for itself. */
  readonly forCaller: (cause: Cause.Cause<unknown>) => Cause.Cause<unknown>
  /** With this, the runner takes no other standalone run. */
  readonly reservation?: Reservation | undefined
  readonly onRelease?: ((runId: string, status: Status) => Effect.Effect<void>) | undefined
}

/** Options of `Durable.make`. */
export interface Options<I, A, E, Failure, R> {
  /** Has no colon. */
  readonly name: string
  /** A run ends on the version that it started on. Raise it whenever the steps change. */
  readonly version: number
  readonly input: Schema.Codec<I, unknown>
  /** Default: the result is stored as a task's is without a Schema. */
  readonly success?: Schema.Codec<A, unknown> | undefined
  /** Default: errors are stored as a task's are without a Schema. */
  readonly error?: Schema.Codec<E, unknown> | undefined
  /** Starts with the same key are one run. */
  readonly idempotencyKey: (input: NoInfer<I>) => string
  readonly workflow: (input: NoInfer<I>) => Effect.Effect<A, Failure, R>
  /** Classes whose instances any step may store, beside the Schema classes in `input`, `success` and `error`. */
  readonly classes?: ReadonlyArray<Class> | undefined
  /** Starts a run at each time of `cron`, while a runner has this as its newest version. Text is read in UTC. */
  readonly schedule?:
    | { readonly cron: Cron.Cron | string; readonly input: (time: DateTime.Utc) => NoInfer<I> }
    | undefined
  /**
   * A run is `Stuck` once this many runners in a row have died or gone silent with it before it could record a task.
   * With 1, that happens at the first crash, whichever run was at fault. Default: 5.
   */
  readonly maxCrashes?: number | undefined
  /** The JSON values that a run starts with, by which `Runs.list` finds it. */
  readonly attributes?: ((input: NoInfer<I>) => AttributeChanges) | undefined
  readonly queue?: QueueOptions<NoInfer<I>> | undefined
  /** How long after its end as `Success`, `Failed` or `Cancelled` a run is purged. Default: never. */
  readonly retention?: Duration.Input | undefined
}

/** What `Durable.continueWith` requires. `Durable.make` meets it, if `I` fits its input. */
export interface ContinuesWith<out I> {
  readonly "~effect-flows/ContinuesWith": I
}

/** The errors that a workflow with the `error` Schema `E` may have. Without that Schema, any. */
export type Allowed<E> = unknown extends E ? unknown : E | RollbackIncomplete | RunCancelled | Cause.TimeoutError

/** No Schema is one of these, so the compiler prints it. */
interface MustAlsoCover<Missing> {
  readonly missing: Missing
}

type Covering<Missing> = [Missing] extends [never] ? unknown : { readonly error: MustAlsoCover<Missing> }

const caller = "Durable.make"

const known = Warnings.keysOf<Options<never, never, never, never, never>>({
  name: 0,
  version: 0,
  input: 0,
  success: 0,
  error: 0,
  idempotencyKey: 0,
  workflow: 0,
  classes: 0,
  schedule: 0,
  maxCrashes: 0,
  attributes: 0,
  queue: 0,
  retention: 0,
})
const knownOfSchedule = new Set(["cron", "input"])

/** Whether text can name a run or a signal. */
export const isName = (text: unknown): text is string =>
  typeof text === "string" && text.length > 0 && text.length <= 500 && isStorable(text)

export const nameRule = "text of 1 to 500 characters, without NUL or half a surrogate pair"

const parseCron = (cron: Cron.Cron | string) =>
  Cron.isCron(cron)
    ? cron
    : Result.getOrElse(Cron.parse(String(cron), "UTC"), () =>
        Check.invalid(caller, "schedule.cron", "a cron expression", cron),
      )

/** A thousand years are for ever, and more would not fit a date. */
const keptFor = (retention: Duration.Input) => {
  const millis = Duration.toMillis(Check.duration(caller, "retention", retention))
  return millis < Duration.toMillis(Duration.days(365_000)) ? millis : undefined
}

/**
 * Names a function from an input to a workflow, so that runs of it can be stored. `Durable.layer` runs them.
 *
 * @example
 * const Transfer = Durable.make({
 *   name: "transfer",
 *   version: 1,
 *   input: Order,
 *   success: Receipt,
 *   error: Declined,
 *   idempotencyKey: (order) => order.id,
 *   workflow: transfer,
 * })
 */
export const make: {
  <I, A, E = unknown, Failure extends Allowed<E> = never, R = never>(
    options: Options<I, A, E, Failure, R>,
  ): Durable<I, A, Failure, Exclude<R, WorkflowContext | DurableRun | ContinuesWith<I>>>
  // This accepts nothing more. It is here for its compile error, which names the errors that the Schema lacks.
  <I, A, E = unknown, Failure = never, R = never>(
    options: Options<I, A, E, Failure, R> & Covering<Exclude<Failure, Allowed<E>>>,
  ): Durable<I, A, Failure, Exclude<R, WorkflowContext | DurableRun | ContinuesWith<I>>>
} = <I, A, E, Failure, R>(
  options: Options<I, A, E, Failure, R>,
): Durable<I, A, Failure, Exclude<R, WorkflowContext | DurableRun | ContinuesWith<I>>> => {
  const {
    attributes,
    classes = [],
    error,
    idempotencyKey,
    input,
    name,
    queue,
    retention,
    schedule,
    success,
    version,
  } = options
  Warnings.unknownOptions(caller, options, known)
  Warnings.unknownOptions(`${caller}, in "schedule"`, schedule, knownOfSchedule)
  if (!isName(name) || name.includes(":")) Check.invalid(caller, "name", `${nameRule}, and without a colon`, name)
  Check.between(caller, "version", Check.integer(caller, "version", version, 0), 0, 2 ** 31 - 1)
  const schemas = Object.entries({ input, success: success ?? Schema.Unknown, error: error ?? Schema.Unknown })
  for (const [option, value] of schemas) if (!Schema.isSchema(value)) Check.invalid(caller, option, "a Schema", value)
  const functions = {
    idempotencyKey,
    workflow: options.workflow,
    ...(attributes !== undefined && { attributes }),
    ...(schedule && { "schedule.input": schedule.input }),
  }
  for (const [option, value] of Object.entries(functions)) {
    if (typeof value !== "function") Check.invalid(caller, option, "a function", value)
  }
  if (!Array.isArray(classes) || classes.some((kind) => typeof kind !== "function")) {
    Check.invalid(caller, "classes", "an array of classes", classes)
  }
  // An instance is stored under the name of its class, and would come back as the other.
  const names = Array.from(new Set(classes), (kind) => kind.name)
  const twice = names.find((each, index) => names.indexOf(each) < index)
  if (twice !== undefined) Check.invalid(caller, "classes", "without two of one name", twice)
  const workflow = options.workflow as (input: I) => Effect.Effect<A, Failure>
  return {
    [TypeId]: {
      input,
      schemas: { success, error },
      classes: makeClasses([...schemas.map(([, schema]) => schema), ...classes]),
      workflow,
      schedule: schedule && { cron: parseCron(schedule.cron), input: schedule.input },
      maxCrashes: Check.integer(caller, "maxCrashes", options.maxCrashes ?? 5, 1),
      attributes,
      queue: queue === undefined ? undefined : checkQueue(caller, queue),
      retention: retention === undefined ? undefined : keptFor(retention),
    },
    name,
    version,
    runId: (input) => {
      const key = idempotencyKey(input)
      return typeof key === "string"
        ? `${name}:${key}`
        : Check.invalid(caller, "idempotencyKey", "a function that gives a string", key)
    },
    workflow,
  }
}
