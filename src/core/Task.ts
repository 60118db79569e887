/**
 * The leaves of a workflow. A task is one unit of work: a durable run stores its result and never runs it again.
 */
import type * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { NoInfer } from "effect/Types"
import { type AnyPolicies, type Policies, type TimeoutOf, withPolicies } from "./kit/policies.ts"
import { CurrentFrame } from "./kit/frame.ts"
import * as Node from "./kit/node.ts"
import type { Workflow } from "./kit/node.ts"
import * as Check from "./kit/options.ts"
import { sleep } from "./kit/seam.ts"
import * as Warnings from "./kit/warnings.ts"
import * as Plan from "./Plan.ts"
import { traits } from "./kit/traits.ts"

export { cached, type Cached, type CachedOptions } from "./tasks/cached.ts"
export { log, type LogOptions } from "./tasks/log.ts"

/** Options of `Task.make`. */
export interface Options<
  A,
  E,
  T extends Duration.Input | undefined = Duration.Input,
  E2 = never,
  R2 = never,
> extends Policies<E, T, E2, R2> {
  /** How a durable run stores the outcome. Plain data needs none; give these to get class instances back. */
  readonly schemas?: Plan.Schemas<A, E> | undefined
}

const taskKeys = Warnings.keysOf<Options<unknown, unknown>>({ timeout: 0, retry: 0, schemas: 0 })
const promiseKeys = new Set([...taskKeys, "catch"])

const task = (
  caller: string,
  name: string,
  effect: Node.AnyEffect,
  options: (AnyPolicies & { readonly schemas?: Plan.Schemas | undefined }) | undefined,
): never => {
  Warnings.unknownOptions(caller, options, caller === "Task.promise" ? promiseKeys : taskKeys)
  const leaf = Node.make(Plan.task(Check.name(caller, name), options?.schemas), () => effect)
  return Node.shownAs(withPolicies(caller, leaf, options), leaf.plan) as never
}

/**
 * Names an effect as one unit of work.
 *
 * @example
 * Task.make("charge", payments.charge(order), { timeout: "5 seconds", retry: { times: 3 } })
 */
export const make = <A, E, R, T extends Duration.Input | undefined = undefined, E2 = never, R2 = never>(
  name: string,
  effect: Effect.Effect<A, E, R>,
  options?: Options<NoInfer<A>, NoInfer<E>, T, E2, R2>,
): Workflow<A, E | NoInfer<E2 | TimeoutOf<T>>, R | NoInfer<R2>> =>
  task("Task.make", name, Check.effect("Task.make", "effect", effect), options)

/**
 * A task from a function that returns a promise. Each attempt gets a fresh signal, which is aborted on a timeout or an
 * interruption. A rejection becomes what `catch` returns, or else a `Cause.UnknownError`.
 */
export const promise = <
  A,
  E = Cause.UnknownError,
  T extends Duration.Input | undefined = undefined,
  E2 = never,
  R2 = never,
>(
  name: string,
  run: (signal: AbortSignal) => PromiseLike<A>,
  options?: { readonly catch?: ((error: unknown) => E) | undefined } & Options<NoInfer<A>, NoInfer<E>, T, E2, R2>,
): Workflow<A, NoInfer<E | E2 | TimeoutOf<T>>, NoInfer<R2>> => {
  if (typeof run !== "function") Check.invalid("Task.promise", "run", "a function that returns a promise", run)
  const effect =
    options?.catch === undefined ? Effect.tryPromise(run) : Effect.tryPromise({ try: run, catch: options.catch })
  return task("Task.promise", name, effect, options)
}

const waiting = { traits: traits("waits") }

/** Waits. It can be interrupted, and in a durable run it outlasts a restart. */
export const delay = (duration: Duration.Input, options?: { readonly name?: string | undefined }): Workflow<void> => {
  const length = Check.duration("Task.delay", "duration", duration)
  const plan = Plan.make("Delay", options?.name ?? `delay ${Duration.format(length)}`)
  return Node.make(plan, (frame) => sleep(frame, "delay", length, "pause"), waiting)
}

/** Does nothing. */
export const noop: Workflow<void> = Node.make(Plan.make("Effect", "noop"), () => Effect.void)

/**
 * A key for the innermost running step: unique to it, and the same on each of its retries and replays. Send it with a
 * request so that the other side can tell a repeat. Reading it outside every step is a defect.
 */
export const idempotencyKey: Effect.Effect<string> = Effect.withFiber((fiber) => {
  const frame = fiber.getRef(CurrentFrame)
  return frame === undefined || (frame.within === undefined && frame.nth === 0)
    ? Effect.die(new Error("Task.idempotencyKey was read outside any step"))
    : Effect.succeed(frame.idempotencyKey)
})
