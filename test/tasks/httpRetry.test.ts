import { assert, expect, layer } from "@effect/vitest"
import { Cause, Clock, Duration, Effect, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { Backoff, Interceptor, RateLimiter, Workflow } from "effect-flows"
import { NodeFlows } from "effect-flows/node"
import { Http } from "effect-flows/tasks"
import { serve } from "../support/http.ts"
import { failsWith, until, withTicks } from "./support.ts"

const atOnce = { times: 2, schedule: Backoff.constant(0) }

/** The backoffs that `effect` asks for, none of which is waited. */
const backoffs = <A, E, R>(effect: Effect.Effect<A, E, R>) => {
  const delays: Array<number> = []
  const recorder = Interceptor.layer({
    sleep: (_, wait) => Effect.sync(() => void delays.push(Duration.toMillis(wait.duration))),
  })
  return Effect.as(Effect.provide(Effect.ignore(effect), recorder), delays)
}

layer(NodeFlows.layer)("Http.retryTransient", (it) => {
  it.effect("repeats transient failures only, and a POST or a PATCH only when asked", () =>
    Effect.gen(function* () {
      const attempts = Effect.fnUntraced(function* (
        request: Http.Request,
        status: number | "drop",
        nonIdempotent = false,
      ) {
        const { requests, url } = yield* serve((response) =>
          status === "drop" ? response.destroy() : response.writeHead(status).end(),
        )
        yield* Effect.flip(request(url, { retry: Http.retryTransient({ ...atOnce, nonIdempotent }) }))
        return requests.length
      })
      const statuses = [408, 429, 500, 502, 503, 504, "drop", 400, 404, 501] as const
      expect(yield* Effect.forEach(statuses, (status) => attempts(Http.get, status))).toEqual([
        3, 3, 3, 3, 3, 3, 3, 1, 1, 1,
      ])
      const methods: Array<Http.Request> = [Http.put, Http.delete, Http.post, Http.patch]
      expect(yield* Effect.forEach(methods, (request) => attempts(request, 503))).toEqual([3, 3, 1, 1])
      expect([yield* attempts(Http.post, "drop"), yield* attempts(Http.post, 503, true)]).toEqual([1, 3])
    }),
  )

  it.effect("repeats a GET that timed out, and never a POST", () =>
    Effect.gen(function* () {
      const { url } = yield* serve(() => {})
      const retry = Http.retryTransient(atOnce)
      let attempts = 0
      const options = { timeout: 100, request: <R>(request: R) => (attempts++, request) }
      const count = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
        Effect.map(withTicks(Effect.flip(effect)), (error) => [Cause.isTimeoutError(error), attempts])
      expect(yield* count(Http.get(url, { ...options, retry }))).toEqual([true, 3])
      expect(yield* count(Http.post(url, { ...options, retry }))).toEqual([true, 4])
      expect(yield* count(Workflow.retry(Http.post(url, options), retry))).toEqual([true, 5])
    }),
  )

  it.effect("honours a valid Retry-After, ignores rubbish, and gives up on a huge one", () =>
    Effect.gen(function* () {
      yield* TestClock.setTime(Date.UTC(2030, 0, 1))
      const now = yield* Clock.currentTimeMillis
      const date = (offset: number) => new Date(now + offset).toUTCString()
      const headers = ["2", date(3000), date(-3000), "-3", "1.5", "soon", "999999999", "9".repeat(400)]
      const delays = yield* Effect.forEach(
        headers,
        Effect.fnUntraced(function* (header) {
          const { url } = yield* serve((response) => response.writeHead(429, { "retry-after": header }).end())
          return yield* backoffs(
            Http.get(url, { retry: Http.retryTransient({ times: 1, schedule: Backoff.constant(50) }) }),
          )
        }),
      )
      expect(delays).toEqual([[2000], [3000], [50], [50], [50], [50], [], []])
    }),
  )

  it.effect("backs off three times by default", () =>
    Effect.gen(function* () {
      const { url } = yield* serve((response) => response.writeHead(503).end())
      const delays = yield* backoffs(Http.get(url, { retry: Http.retryTransient() }))
      expect(delays.map((delay) => Math.round(Math.log2(delay / 200)) + 0)).toEqual([0, 1, 2])
    }),
  )
})

layer(NodeFlows.layer)("the rateLimit option", (it) => {
  it.effect("holds queued requests back for a Retry-After, and lets them out one by one", () =>
    Effect.gen(function* () {
      const clock = yield* Clock.Clock
      const start = clock.currentTimeMillisUnsafe()
      const limiter = yield* RateLimiter.leakyBucket({ limit: 10, per: "1 second" })
      const { url } = yield* serve((response, _, nth) =>
        response.writeHead(nth === 0 ? 429 : 200, { "retry-after": "5" }).end(),
      )
      const sentAt: Array<number> = []
      const send = Http.get(url, {
        rateLimit: { limiter, key: "api" },
        request: (request) => (sentAt.push(clock.currentTimeMillisUnsafe() - start), request),
      })
      const first = yield* Effect.forkChild(failsWith(Http.HttpStatusError, send), { startImmediately: true })
      const rest = yield* Effect.forkChild(
        Effect.all(
          Array.from({ length: 19 }, () => send),
          { concurrency: "unbounded" },
        ),
        { startImmediately: true },
      )
      yield* Fiber.join(first)
      assert.isTrue(yield* limiter.tryAcquire({ key: "other" }))
      yield* TestClock.adjust("10 seconds")
      yield* Fiber.join(rest)
      expect(sentAt).toEqual([0, ...Array.from({ length: 19 }, (_, index) => 5000 + 100 * index)])
    }),
  )

  it.effect("caps the pause, and does not count the wait towards the timeout", () =>
    Effect.gen(function* () {
      const limiter = yield* RateLimiter.tokenBucket({ limit: 100, per: "1 second" })
      const { requests, url } = yield* serve((response, _, nth) =>
        response.writeHead(nth === 0 ? 503 : 200, { "retry-after": "999999999" }).end(),
      )
      const send = Http.get(url, { rateLimit: { limiter }, timeout: "1 second" })
      yield* failsWith(Http.HttpStatusError, send)
      yield* failsWith(RateLimiter.RateLimitExceeded, Http.get(url, { rateLimit: { limiter, maxWait: "59 seconds" } }))
      const waiting = yield* Effect.forkChild(send, { startImmediately: true })
      yield* TestClock.adjust("60100 millis")
      yield* until(() => requests.length === 2)
      assert.strictEqual((yield* Fiber.join(waiting)).status, 200)
    }),
  )
})
