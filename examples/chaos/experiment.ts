import { Effect, Random } from "effect"
import { Backoff, Chaos, Workflow } from "effect-flows"
import { Http } from "effect-flows/tasks"
import { serve } from "../support/server.ts"

export const startWarehouse = serve({ "GET /stock/:sku": () => ({ json: 12 }) })

/** Looks a product up 50 times through a bad network, with and without retries, and counts the successes. */
export const experiment = (warehouse: string, seed: string) => {
  const lookUp = Http.get(`${warehouse}/stock/kettle`, { name: "look up" }).pipe(
    Chaos.inject([
      Chaos.latency({ min: "1 milli", max: "10 millis" }, { probability: 0.5 }),
      Chaos.failure({ probability: 0.3, message: "Connection reset" }),
    ]),
  )
  const successes = <A, E, R>(step: Effect.Effect<A, E, R>) =>
    Workflow.repeat("lookups", 50, () => Effect.isSuccess(step)).pipe(
      Effect.map((outcomes) => outcomes.filter(Boolean).length),
      // The same seed gives the same faults.
      Random.withSeed(seed),
    )
  return Effect.all({
    bare: successes(lookUp),
    withRetries: successes(Workflow.retry(lookUp, { times: 5, schedule: Backoff.constant("2 millis") })),
  })
}
