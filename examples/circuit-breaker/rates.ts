import { Effect, Schema } from "effect"
import { CircuitBreaker, Workflow } from "effect-flows"
import { Http } from "effect-flows/tasks"
import { serve } from "../support/server.ts"

/** Make it once: it learns from every run. */
export const makeBreaker = CircuitBreaker.make({ name: "rates", trip: { consecutive: 3 }, openFor: "500 millis" })

/** The live exchange rate, or the last published one while the service is in trouble. */
export const exchangeRate = (service: string, breaker: CircuitBreaker.CircuitBreaker) =>
  Http.get(`${service}/rates/EUR`, { name: "live rate", schema: Schema.Number, timeout: "5 seconds" }).pipe(
    Workflow.through(Effect.map(({ body }) => ({ rate: body, source: "live" }))),
    // A request of ours that is wrong says nothing of the service's health.
    CircuitBreaker.protect(breaker, { isFailure: (error) => error._tag !== "HttpStatusError" || error.status >= 500 }),
    Workflow.fallback((error) => Effect.succeed({ rate: 1.08, source: `published, after ${error._tag}` })),
  )

/** A service that answers 503 until `healthy` is set. */
export const startService = Effect.gen(function* () {
  const state = { healthy: false, requests: 0 }
  const url = yield* serve({
    "GET /rates/EUR": () => {
      state.requests++
      return state.healthy ? { json: 1.0914 } : { status: 503 }
    },
  })
  return { url, state }
})
