/**
 * Limits on how often work starts. Calls wait in order of arrival, and one that is cancelled or refused spends nothing.
 * Make a limiter once, and share it between the runs that it is to limit.
 */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import type { Frame } from "../core/kit/frame.ts"
import * as Node from "../core/kit/node.ts"
import type { AnyEffect, Workflow } from "../core/kit/node.ts"
import { decide, emit, recordsDecisions } from "../core/kit/seam.ts"
import * as Checks from "../core/kit/policyOptions.ts"
import * as Warnings from "../core/kit/warnings.ts"
import {
  type AcquireOptions,
  type BucketRate,
  type Limit,
  type Limiter,
  type MakeOptions,
  type Options,
  type Rate,
  type RateLimiter,
  RateLimitExceeded,
  TypeId,
} from "./limiter/contract.ts"
import { customLimiter, type CustomOptions } from "./limiter/custom.ts"
import { Request, settingsOf } from "./limiter/front.ts"
import { inMemory } from "./limiter/memory.ts"
import { Policy } from "./limiter/policy.ts"
import { traits } from "../core/kit/traits.ts"

export {
  type AcquireOptions,
  type BucketRate,
  type Event,
  type KeyOptions,
  type Limit,
  type LimitChange,
  type Limiter,
  type MakeOptions,
  type Options,
  type Rate,
  type RateLimiter,
  RateLimitExceeded,
} from "./limiter/contract.ts"
export type { CustomOptions } from "./limiter/custom.ts"
export { fromEffect, type FromEffectOptions, StorageError } from "./limiter/effectAdapter.ts"

const limiterKeys = Warnings.keysOf<MakeOptions>({ limits: 0, name: 0, queue: 0, maxWait: 0 })
const limitKeys = Warnings.keysOf<BucketRate & { algorithm: 0 }>({
  algorithm: 0,
  limit: 0,
  per: 0,
  burst: 0,
  refill: 0,
})
const singleKeys = new Set([...limiterKeys, ...limitKeys])
const acquireKeys = Warnings.keysOf<AcquireOptions>({ key: 0, cost: 0, maxWait: 0 })

const maker = (caller: string, options: MakeOptions, known = limiterKeys): (() => RateLimiter) => {
  const settings = settingsOf(caller, options)
  const policy = new Policy(caller, options.limits)
  Warnings.unknownOptions(caller, options, known)
  for (const each of options.limits) Warnings.unknownOptions(caller, each, known === limiterKeys ? limitKeys : known)
  return () => inMemory(settings, policy)
}

/**
 * A limiter with several limits.
 *
 * @example
 * RateLimiter.make({
 *   limits: [
 *     { algorithm: "tokenBucket", limit: 10, per: "1 second" },
 *     { algorithm: "slidingWindow", limit: 100, per: "1 minute" },
 *   ],
 * })
 */
export const make = (options: MakeOptions): Effect.Effect<RateLimiter> =>
  Effect.sync(maker("RateLimiter.make", options))

/** Like `make`, outside any effect: for a limiter that a module or a definition keeps. */
export const makeUnsafe = (options: MakeOptions): RateLimiter => maker("RateLimiter.makeUnsafe", options)()

const single = (algorithm: Limit["algorithm"], options: BucketRate & Options) =>
  Effect.sync(maker(`RateLimiter.${algorithm}`, { ...options, limits: [{ ...options, algorithm }] }, singleKeys))

/** `limit` permits in each window. A window opens with the first call after the last one has closed. */
export const fixedWindow = (options: Rate & Options): Effect.Effect<RateLimiter> => single("fixedWindow", options)

/** At most `limit` permits in any stretch of time as long as `per`. */
export const slidingWindow = (options: Rate & Options): Effect.Effect<RateLimiter> => single("slidingWindow", options)

/** A bucket of `burst` tokens that starts full, and gets `limit` of them back each `per`. */
export const tokenBucket = (options: BucketRate & Options): Effect.Effect<RateLimiter> => single("tokenBucket", options)

/** Evenly spaced calls: each permit holds the next call back by `per / limit`. */
export const leakyBucket = (options: Rate & Options): Effect.Effect<RateLimiter> => single("leakyBucket", options)

/** A limiter with an algorithm of your own, behind the same queue, `maxWait`, pauses and events as the others. */
export const custom = <E = never, R = never>(options: CustomOptions<E, R>): Effect.Effect<Limiter<E>, never, R> =>
  customLimiter("RateLimiter.custom", options)

const limitTraits = traits("sharesTime")

/** On replay, a step that was let through takes no second permit, and one that was refused is refused again. */
const recorded = (frame: Frame, acquire: Effect.Effect<unknown, unknown>): Effect.Effect<void, unknown> => {
  const refusal = Effect.catch(Effect.as(acquire, null), (error) => {
    if (!(error instanceof RateLimitExceeded)) return Effect.fail(error)
    const { limiter, key, cost, reason, retryAfter } = error
    return Effect.succeed({ limiter, key, cost, reason, wait: Duration.toMillis(retryAfter) })
  })
  return Effect.flatMap(decide(frame, "permit", refusal), (refused) => {
    if (refused === null) return Effect.void
    const { wait, ...fields } = refused
    return Effect.fail(new RateLimitExceeded({ ...fields, retryAfter: Duration.millis(wait) }))
  })
}

/** Takes permits each time that a step is about to start. Put it inside a retry, so that every attempt takes its own. */
export const limit: {
  <E2>(
    limiter: Limiter<E2>,
    options?: AcquireOptions,
  ): <A, E, R>(self: Effect.Effect<A, E, R>) => Workflow<A, E | E2 | RateLimitExceeded, R>
  <A, E, R, E2>(
    self: Effect.Effect<A, E, R>,
    limiter: Limiter<E2>,
    options?: AcquireOptions,
  ): Workflow<A, E | E2 | RateLimitExceeded, R>
} = dual(
  (args) => Effect.isEffect(args[0]),
  (self: AnyEffect, limiter: Limiter<unknown>, options?: AcquireOptions) => {
    Checks.guard("RateLimiter.limit", "limiter", TypeId, limiter)
    Warnings.unknownOptions("RateLimiter.limit", options, acquireKeys)
    const acquire = limiter.acquire(options)
    const inner = Node.adopt(self, "effect")
    const run = (frame: Frame) => {
      const effect = Node.runAlone(frame, inner)
      if (frame.installed.all.length === 0) return Effect.andThen(acquire, effect)
      const reported = Effect.flatMap(acquire, (duration) =>
        Duration.isZero(duration) ? Effect.void : emit(frame, { _tag: "Throttle", step: frame, duration }),
      )
      return Effect.andThen(recordsDecisions(frame) ? recorded(frame, reported) : reported, effect)
    }
    return Node.wrap(inner, "Rate-Limited", run, {
      traits: limitTraits,
      shortcut: (fiber) => (acquire instanceof Request && acquire.takeIfFree(fiber) ? inner : undefined),
    })
  },
)
