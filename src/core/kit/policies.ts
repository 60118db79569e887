import type * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import type { NoInfer } from "effect/Types"
import type { Node } from "./node.ts"
import { type AnyRetryPolicy, retryNode, type RetryPolicy } from "../combinators/retry.ts"
import { timeoutNode } from "../combinators/timeout.ts"

export { type AnyRetryPolicy, type RetryOptions, retryOptions } from "../combinators/retry.ts"

/** `TimeoutError` if a timeout of type `T` was given. */
export type TimeoutOf<T> = [T] extends [undefined] ? never : Cause.TimeoutError

/** The options that every kind of task takes. */
export interface Policies<E, T extends Duration.Input | undefined, E2, R2> {
  /** The limit for each attempt. */
  readonly timeout?: T
  readonly retry?: RetryPolicy<NoInfer<E | TimeoutOf<T>>, E2, R2> | undefined
}

export interface AnyPolicies {
  readonly timeout?: Duration.Input | undefined
  readonly retry?: AnyRetryPolicy | undefined
}

/** Retry around timeout around `node`. */
export const withPolicies = (caller: string, node: Node, policies: AnyPolicies | undefined): Node => {
  const timed = policies?.timeout === undefined ? node : timeoutNode(caller, node, policies.timeout)
  return policies?.retry === undefined ? timed : retryNode(caller, timed, policies.retry)
}
