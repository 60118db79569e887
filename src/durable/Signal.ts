/**
 * Values that are sent to a run from outside, such as a person's approval. A run that only waits takes no memory.
 */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { NoInfer } from "effect/Types"
import { type TimeoutOf, withPolicies } from "../core/kit/policies.ts"
import type { Frame } from "../core/kit/frame.ts"
import { setIdentity } from "../core/kit/identity.ts"
import * as Node from "../core/kit/node.ts"
import * as Check from "../core/kit/options.ts"
import * as Warnings from "../core/kit/warnings.ts"
import * as Plan from "../core/Plan.ts"
import { isName, nameRule } from "./definition.ts"
import type { InvalidValue, RunNotFound, StorageError, WrongStatus } from "./record/errors.ts"
import { invalidValue } from "./record/outcome.ts"
import { awaitSignal, type DurableRun, takeMessage } from "./replay/signals.ts"
import * as Runs from "./Runs.ts"
import { traits } from "../core/kit/traits.ts"

const waiting = { traits: traits("waits") }

/** A name, and the Schema of the value that comes under it. */
export interface Signal<in out A> {
  readonly name: string
  readonly schema: Schema.Codec<A, unknown>
}

/** Makes a signal. Its values travel in the Schema's JSON form. */
export const make = <A>(name: string, schema: Schema.Codec<A, unknown>): Signal<A> => ({
  name: isName(name) ? name : Check.invalid("Signal.make", "name", nameRule, name),
  schema: Schema.isSchema(schema) ? schema : Check.invalid("Signal.make", "schema", "a Schema", schema),
})

/** Options of `Signal.wait`. */
export interface WaitOptions<T extends Duration.Input | undefined = undefined> {
  /**
   * Tells this wait from others for the same signal. Default: the index of each loop around it, outermost first and
   * joined by dots, such as `2` or `2.0`.
   */
  readonly key?: string | number | undefined
  /** Fails with a `TimeoutError` if no answer has been sent by then. Default: none. */
  readonly timeout?: T
}

const indexes = (step: Frame): string => {
  const found: Array<number> = []
  for (let frame: Frame | undefined = step; frame !== undefined; frame = frame.within) {
    if (typeof frame.mark === "number") found.unshift(frame.mark)
  }
  return found.join(".")
}

/**
 * A step that waits for the first answer under its name and key. An answer that was sent earlier is kept for it.
 *
 * @example
 * Signal.wait(Approval, { timeout: "3 days" })
 */
export const wait = <A, T extends Duration.Input | undefined = undefined>(
  { name, schema }: Signal<A>,
  options?: WaitOptions<T>,
): Node.Workflow<A, NoInfer<TimeoutOf<T>>, DurableRun> => {
  const key = options?.key === undefined ? undefined : String(options.key)
  if (key && !isName(key)) Check.invalid("Signal.wait", "key", nameRule, key)
  const node = Node.make(
    Plan.make("Signal", name),
    (step) => awaitSignal(step, name, key ?? indexes(step), schema),
    waiting,
  )
  if (key !== undefined) setIdentity(node.plan, { traits: () => [[name, key]] })
  return withPolicies("Signal.wait", node, { timeout: options?.timeout }) as never
}

/** Options of `Signal.receive`. */
export type ReceiveOptions<T extends Duration.Input | undefined = undefined> = Pick<WaitOptions<T>, "timeout">

const knownOfReceive = Warnings.keysOf<ReceiveOptions>({ timeout: 0 })

/**
 * A step that takes the next message: the oldest value that was sent with no key, and that this run has not had. One that
 * times out or loses a race takes none.
 *
 * @example
 * Signal.receive(Comment, { timeout: "1 day" })
 */
export const receive = <A, T extends Duration.Input | undefined = undefined>(
  { name, schema }: Signal<A>,
  options?: ReceiveOptions<T>,
): Node.Workflow<A, NoInfer<TimeoutOf<T>>, DurableRun> => {
  Warnings.unknownOptions("Signal.receive", options, knownOfReceive)
  const node = Node.make(Plan.make("Signal", name), (step) => takeMessage(step, name, schema), waiting)
  return withPolicies("Signal.receive", node, { timeout: options?.timeout }) as never
}

/** Sends a value to a run, also before a step waits for it. A `wait` gets the first under its key, and `receive` each. */
export const send = <A>(
  { name, schema }: Signal<A>,
  runId: string,
  value: NoInfer<A>,
  options?: Runs.SignalOptions,
): Effect.Effect<void, WrongStatus | InvalidValue | RunNotFound | StorageError, Runs.Runs> =>
  Schema.encodeUnknownEffect(Schema.toCodecJson(schema))(value).pipe(
    Effect.mapError((problem) => invalidValue(`the signal ${JSON.stringify(name)}`, problem)),
    Effect.flatMap((json) => Runs.signal(runId, name, json, options)),
  )
