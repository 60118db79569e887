// The public face of a limiter: checks options, and turns verdicts into results, errors and events.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import * as Fiber from "effect/Fiber"
import * as Check from "../../core/kit/options.ts"
import { awaitingPermit } from "../../core/kit/place.ts"
import { Broadcast } from "../internal/broadcast.ts"
import * as Checks from "../../core/kit/policyOptions.ts"
import { type AcquireOptions, type Event, type Limiter, type Options, RateLimitExceeded, TypeId } from "./contract.ts"
import type { AnyFiber, Refusal, Verdict } from "./line.ts"

export interface Settings {
  readonly name: string
  readonly queue: number
  readonly maxWait: number
}

export const settingsOf = (caller: string, options: Options): Settings => ({
  name: Check.name(caller, options.name ?? ""),
  queue: Checks.queue(caller, options.queue),
  maxWait: options.maxWait === undefined ? Infinity : Checks.millis(caller, "maxWait", options.maxWait),
})

export interface Backend<E> {
  /** Gives `undefined` for a call that is granted on the spot. */
  request(fiber: AnyFiber, key: string, cost: number, maxWait: number): Effect.Effect<Verdict, E> | undefined
  /** Where the count is at hand: takes the permits if they are free now. */
  grantAtOnce?(fiber: AnyFiber, key: string, cost: number): boolean
  pause(key: string, millis: number): Effect.Effect<void, E>
  waiting(key: string): number
}

/** A call to a limiter. */
export class Request<A, E> extends Effectable.Class<A, E> {
  /** Makes the call on the spot, if that grants it and leaves nothing to tell. Otherwise it spends nothing. */
  readonly takeIfFree: (fiber: AnyFiber) => boolean
  private readonly ask: (fiber: AnyFiber) => Effect.Effect<A, E>

  constructor(ask: (fiber: AnyFiber) => Effect.Effect<A, E>, takeIfFree: (fiber: AnyFiber) => boolean) {
    super()
    this.ask = ask
    this.takeIfFree = takeIfFree
  }

  override asEffect(): Effect.Effect<A, E> {
    return this.ask(Fiber.getCurrent()!)
  }
}

export const frontOf = <E>({ name, maxWait }: Settings, backend: Backend<E>): Limiter<E> => {
  const events = new Broadcast<Event>()

  const calling = <A, E2>(
    caller: string,
    defaultMaxWait: number,
    granted: (waited: Duration.Duration) => A,
    refused: (key: string, cost: number, refusal: Refusal) => Effect.Effect<A, E2>,
  ) => {
    const atOnce = Effect.succeed(granted(Duration.zero))
    const settle = (key: string, cost: number, verdict: Verdict): Effect.Effect<A, E2> => {
      if (typeof verdict === "number") {
        const waited = Duration.millis(verdict)
        events.publish({ _tag: "Granted", key, cost, waited })
        return Effect.succeed(granted(waited))
      }
      events.publish({ _tag: "Refused", key, cost, reason: verdict.reason, retryAfter: Duration.millis(verdict.wait) })
      return refused(key, cost, verdict)
    }
    return (options?: AcquireOptions): Effect.Effect<A, E | E2> => {
      const key = Checks.key(caller, options?.key)
      const cost = options?.cost === undefined ? 1 : Check.integer(caller, "cost", options.cost, 1)
      const bound = options?.maxWait === undefined ? defaultMaxWait : Checks.millis(caller, "maxWait", options.maxWait)
      const ask = (fiber: AnyFiber): Effect.Effect<A, E | E2> => {
        const pending = backend.request(fiber, key, cost, bound)
        if (pending !== undefined)
          return Effect.flatMap(awaitingPermit(pending), (verdict) => settle(key, cost, verdict))
        return events.isRead ? settle(key, cost, 0) : atOnce
      }
      return new Request(ask, (fiber) => !events.isRead && backend.grantAtOnce?.(fiber, key, cost) === true)
    }
  }

  return {
    [TypeId]: TypeId,
    name,
    acquire: calling(
      "RateLimiter.acquire",
      maxWait,
      (waited) => waited,
      (key, cost, { reason, wait }) =>
        Effect.fail(new RateLimitExceeded({ limiter: name, key, cost, reason, retryAfter: Duration.millis(wait) })),
    ),
    tryAcquire: calling<boolean, never>(
      "RateLimiter.tryAcquire",
      0,
      () => true,
      () => Effect.succeed(false),
    ),
    pause: (duration, options) => {
      const caller = "RateLimiter.pause"
      const millis = Checks.millis(caller, "duration", duration)
      if (millis === Infinity) Check.invalid(caller, "duration", "finite", duration)
      return backend.pause(Checks.key(caller, options?.key), millis)
    },
    waiting: (options) => {
      const key = Checks.key("RateLimiter.waiting", options?.key)
      return Effect.sync(() => backend.waiting(key))
    },
    events: events.stream,
  }
}
