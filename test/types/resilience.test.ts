// These assertions are checked by `tsc`.
import { expectTypeOf, it } from "@effect/vitest"
import { type Cause, Effect } from "effect"
import { Bulkhead, Chaos, CircuitBreaker, RateLimiter, type Workflow } from "effect-flows"

type Flow<A, E = never, R = never> = Workflow.Workflow<A, E, R>
type Db = { readonly db: true }
type Mail = { readonly mail: true }
type Exceeded = RateLimiter.RateLimitExceeded

const load = Effect.succeed(1) as Effect.Effect<number, "load", Db>
const send = Effect.succeed(0) as Effect.Effect<number, "send", Mail>

it("a limiter adds its refusal, and the errors of its store if it has one", () => {
  const limiter = RateLimiter.makeUnsafe({ limits: [{ algorithm: "tokenBucket", limit: 1, per: 1, burst: 2 }] })
  expectTypeOf(RateLimiter.limit(load, limiter)).toEqualTypeOf<Flow<number, "load" | Exceeded, Db>>()
  expectTypeOf(load.pipe(RateLimiter.limit(limiter, { cost: 2 }))).toEqualTypeOf<Flow<number, "load" | Exceeded, Db>>()
  expectTypeOf(limiter.tryAcquire()).toEqualTypeOf<Effect.Effect<boolean>>()
  const custom = RateLimiter.custom({ take: () => send })
  expectTypeOf(custom).toEqualTypeOf<Effect.Effect<RateLimiter.Limiter<"send">, never, Mail>>()
  const limited = (stored: RateLimiter.Limiter<"send">) => load.pipe(RateLimiter.limit(stored))
  expectTypeOf(limited).returns.toEqualTypeOf<Flow<number, "load" | "send" | Exceeded, Db>>()
  // @ts-expect-error only a token bucket has a burst
  expectTypeOf(() => RateLimiter.fixedWindow({ limit: 1, per: 1, burst: 2 }))
})

it("a breaker tests the step's own errors, and does not take the effect that makes one", () => {
  type Protected = Flow<number, "load" | CircuitBreaker.CircuitOpen | Cause.TimeoutError, Db>
  const breaker = CircuitBreaker.makeUnsafe()
  expectTypeOf(load.pipe(CircuitBreaker.protect(breaker))).toEqualTypeOf<Protected>()
  expectTypeOf(CircuitBreaker.protect(breaker, { key: "a" })(load)).toEqualTypeOf<Protected>()
  const piped = load.pipe(
    CircuitBreaker.protect(breaker, { isFailure: (error) => (expectTypeOf(error).toEqualTypeOf<"load">(), true) }),
  )
  expectTypeOf(piped).toEqualTypeOf<Protected>()
  expectTypeOf(
    CircuitBreaker.protect(load, breaker, { isFailure: (error) => error === "load" }),
  ).toEqualTypeOf<Protected>()
  // @ts-expect-error a new breaker for each run would never open
  expectTypeOf(() => CircuitBreaker.protect(load, CircuitBreaker.make()))
  // @ts-expect-error one way to trip, not both
  expectTypeOf(() => CircuitBreaker.make({ trip: { consecutive: 1, rate: 0.5 } }))
})

it("a bulkhead adds its refusal", () => {
  const step = load.pipe(Bulkhead.limit(Bulkhead.makeUnsafe({ concurrency: 1 })))
  expectTypeOf(step).toEqualTypeOf<Flow<number, "load" | Bulkhead.BulkheadFull, Db>>()
})

it("chaos adds the errors and services of its strategies, and no others", () => {
  expectTypeOf(Chaos.inject(load, [])).toEqualTypeOf<Flow<number, "load", Db>>()
  expectTypeOf(Chaos.inject(load, [Chaos.latency(1), Chaos.defect("bug")])).toEqualTypeOf<Flow<number, "load", Db>>()
  const all = load.pipe(Chaos.inject([Chaos.failure(), Chaos.error(() => "own" as const), Chaos.custom("c", send)]))
  expectTypeOf(all).toEqualTypeOf<Flow<number, "load" | Chaos.ChaosError | "own" | "send", Db | Mail>>()
})
