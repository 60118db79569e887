import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { AnyPolicies, Policies } from "../kit/policies.ts"
import type { AnyRetryPolicy, RetryPolicy } from "../combinators/retry.ts"
import type * as Plan from "../Plan.ts"
import type { Failure } from "./ledger.ts"

type Undo<Args extends Array<unknown>, R> =
  | Effect.Effect<unknown, unknown, R>
  | ((...args: Args) => Effect.Effect<unknown, unknown, R>)

/** Options of `Saga.step`. */
export interface StepOptions<
  A,
  E,
  T extends Duration.Input | undefined = Duration.Input,
  E2 = never,
  R2 = never,
  RC = never,
  RU = never,
> extends Policies<E, T, E2, R2> {
  /** Undoes the action after it succeeded. With only this undo, a running action is allowed to finish when the saga is interrupted. */
  readonly compensate?: Undo<[value: A, failure: Failure], RC> | undefined
  /**
   * Undoes an action whose outcome is unknown: it was interrupted, timed out or died. It must cope with the action
   * never having happened, and with it arriving late. With this undo, the action is interrupted at once.
   */
  readonly compensateUnfinished?: Undo<[failure: Failure], RU> | undefined
  /** More typed errors that leave the outcome unknown, beside a timeout and those marked with `Saga.uncertain`. */
  readonly uncertainWhen?: ((error: E) => boolean) | undefined
  /** Retries a failed undo. Default: none. */
  readonly compensationRetry?: RetryPolicy<unknown> | undefined
  /** The limit for each attempt of an undo. Default: none. */
  readonly compensationTimeout?: Duration.Input | undefined
  /** How a durable run stores the outcome of an action that is a plain effect. */
  readonly schemas?: Plan.Schemas<A, E> | undefined
}

export interface AnyStepOptions extends AnyPolicies {
  readonly compensate?: Undo<[unknown, Failure], unknown> | undefined
  readonly compensateUnfinished?: Undo<[Failure], unknown> | undefined
  readonly uncertainWhen?: ((error: unknown) => boolean) | undefined
  readonly compensationRetry?: AnyRetryPolicy | undefined
  readonly compensationTimeout?: Duration.Input | undefined
  readonly schemas?: Plan.Schemas | undefined
}

export const caller = "Saga.step"
