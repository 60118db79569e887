import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as Pull from "effect/Pull"
import * as Schedule from "effect/Schedule"
import type { NoInfer } from "effect/Types"
import { keepOnly } from "../kit/attempts.ts"
import { recoverable } from "../kit/failure.ts"
import type { Frame } from "../kit/frame.ts"
import * as Incomplete from "../kit/incomplete.ts"
import * as Node from "../kit/node.ts"
import type { Workflow } from "../kit/node.ts"
import * as Options from "../kit/options.ts"
import { decide, emit, sleep } from "../kit/seam.ts"
import * as Warnings from "../kit/warnings.ts"
import { traits } from "../kit/traits.ts"

/** When to try again. Give at least one of `times`, `schedule` and `while`; the first to say stop wins. */
export interface RetryOptions<E, E2 = never, R2 = never> {
  /** The most retries: 3 is 4 runs. */
  readonly times?: number | undefined
  /** The delays, such as `Backoff.exponential("100 millis")`. Default: none. */
  readonly schedule?: Schedule.Schedule<unknown, E, E2, R2> | undefined
  /** Which errors to retry. When several branches failed, it must hold for all their errors. */
  readonly while?: ((error: E) => boolean | Effect.Effect<boolean, E2, R2>) | undefined
  /** Retry even after a `RollbackIncomplete`, when that may repeat what was not undone. Default: `false`. */
  readonly afterIncompleteRollback?: boolean | undefined
}

/** Options, or just a Schedule. */
export type RetryPolicy<E, E2 = never, R2 = never> = RetryOptions<E, E2, R2> | Schedule.Schedule<unknown, E, E2, R2>

export type AnyRetryPolicy = RetryPolicy<never, unknown, unknown>
type AnyOptions = RetryOptions<unknown, unknown, unknown>
type Delay = Effect.Effect<Duration.Duration | undefined, unknown, unknown>

const retryKeys = Warnings.keysOf<AnyOptions>({ times: 0, schedule: 0, while: 0, afterIncompleteRollback: 0 })

export const retryOptions = (caller: string, policy: AnyRetryPolicy): AnyOptions => {
  const options = (Schedule.isSchedule(policy) ? { schedule: policy } : policy) as AnyOptions
  Warnings.unknownOptions(caller, options, retryKeys)
  if (options?.times === undefined && options?.schedule === undefined && options?.while === undefined) {
    Options.invalid(caller, "retry", "a Schedule, or have one of times, schedule and while", policy)
  }
  if (options.times !== undefined && options.times !== Infinity) Options.integer(caller, "times", options.times, 0)
  if (options.schedule !== undefined && !Schedule.isSchedule(options.schedule)) {
    Options.invalid(caller, "schedule", "a Schedule", options.schedule)
  }
  return options
}

/** For one run: the delay after each failure, or `undefined` to give up. */
const delays = ({ schedule, while: accepts }: AnyOptions) => {
  let step:
    | ((now: number, error: unknown) => Pull.Pull<[unknown, Duration.Duration], unknown, unknown, unknown>)
    | undefined
  return Effect.fnUntraced(function* (
    errors: ReadonlyArray<unknown>,
  ): Effect.fn.Return<Effect.Success<Delay>, unknown, unknown> {
    for (const error of errors) {
      const accepted = accepts?.(error) ?? accepts === undefined
      if (!(Effect.isEffect(accepted) ? yield* accepted : accepted)) return undefined
    }
    if (schedule === undefined) return Duration.zero
    step ??= yield* Schedule.toStep(schedule)
    const next = Effect.map(step(yield* Clock.currentTimeMillis, errors[0]), ([, delay]) => delay)
    return yield* Pull.catchDone(next, () => Effect.undefined)
  })
}

const attempts = (frame: Frame, inner: Node.Node, options: AnyOptions): Node.AnyEffect => {
  let delayAfter: ((errors: ReadonlyArray<unknown>) => Delay) | undefined
  const past = frame.run.retried?.pastAttempts.get(frame.id) ?? 0
  const run = (attempt: number): Node.AnyEffect => {
    const mark = attempt === 1 ? undefined : { text: frame.suffix(String(attempt)), attempt }
    if (attempt > 1) keepOnly(frame, mark)
    return Effect.catchCause(Node.runChild(frame, inner, 0, mark), (cause) => {
      const errors = recoverable(cause, options.afterIncompleteRollback)
      if (errors === undefined || attempt - past > (options.times ?? Infinity)) return Effect.failCause(cause)
      const key = `retry ${attempt}`
      // The schedule is asked on a replay too, to keep its state in step. Only its answer is recorded.
      const next: Delay = attempt <= past ? Effect.succeed(Duration.zero) : (delayAfter ??= delays(options))(errors)
      const answer = Effect.flatMap(next, (delay) =>
        decide(frame, key, Effect.succeed(delay && Duration.toMillis(delay))),
      )
      return Effect.flatMap(answer, (millis) => {
        if (millis === undefined) return Effect.failCause(cause)
        Incomplete.markHandled(frame)
        const delay = Duration.millis(millis)
        return emit(frame, { _tag: "Retry", step: frame, attempt, cause, delay }).pipe(
          Effect.andThen(millis > 0 ? sleep(frame, `backoff ${attempt}`, delay, "pause") : Effect.void),
          Effect.andThen(() => run(attempt + 1)),
        )
      })
    })
  }
  return run(1)
}

const shape = { traits: traits("retries") }

export const retryNode = (caller: string, inner: Node.Node, policy: AnyRetryPolicy): Node.Node => {
  const options = retryOptions(caller, policy)
  return Node.wrap(inner, "Retry", (frame) => attempts(frame, inner, options), shape)
}

/**
 * Runs a step again after a typed error, and fails with the last one. Defects and interruptions are never retried.
 *
 * @example
 * Workflow.retry(charge, { times: 3, schedule: Backoff.exponential("100 millis") })
 */
export const retry: {
  <E, E2 = never, R2 = never>(
    policy: RetryPolicy<NoInfer<E>, E2, R2>,
  ): <A, R, Own extends E = E>(
    self: Effect.Effect<A, Own, R> & Effect.Effect<A, E, R>,
  ) => Workflow<A, Own | NoInfer<E2>, R | NoInfer<R2>>
  <A, E, R, E2 = never, R2 = never>(
    self: Effect.Effect<A, E, R>,
    policy: RetryPolicy<NoInfer<E>, E2, R2>,
  ): Workflow<A, E | NoInfer<E2>, R | NoInfer<R2>>
} = dual(2, (self: Node.AnyEffect, policy: AnyRetryPolicy) => retryNode("Workflow.retry", Node.adopt(self), policy))
