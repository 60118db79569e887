import { Effect, Schema } from "effect"
import { Task, Workflow } from "effect-flows"
import { Http } from "effect-flows/tasks"

export interface City {
  readonly city: string
  readonly currency: string
}

/** Make it once: every guide shares its cache. */
export const makeCityGuide = Effect.fnUntraced(function* (api: string) {
  const get = <A>(name: string, query: Record<string, string>, schema: Schema.Codec<A, unknown>) =>
    Http.get(`${api}/${name}`, { name, query, schema }).pipe(Workflow.through(Effect.map(({ body }) => body)))

  // This API charges by the call. Guides that want the same rate share one request, even while it is under way.
  const rate = yield* Task.cached("rate", (currency: string) => get("rate", { currency }, Schema.Finite), {
    capacity: 200,
    timeToLive: "10 minutes",
  })

  return ({ city, currency }: City) =>
    Workflow.parallel("city guide", {
      dollarRate: rate(currency),
      // This one sometimes stalls. Ask again without giving up on the first request, and take whichever answers.
      celsius: get("weather", { city }, Schema.Finite).pipe(Workflow.hedge({ delay: "200 millis" })),
      // A guide with no events is better than no guide.
      events: get("events", { city }, Schema.Array(Schema.String)).pipe(Workflow.fallback(Effect.succeed([]))),
    }).pipe(Workflow.timeout("20 seconds"))
})
