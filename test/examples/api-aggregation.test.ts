import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Workflow } from "effect-flows"
import { NodeFlows } from "effect-flows/node"
import { cities, startApis } from "../../examples/api-aggregation/apis.ts"
import { makeCityGuide } from "../../examples/api-aggregation/cityGuide.ts"

it.live("builds every guide despite a stalled API and a failing one, and asks for each rate once", () =>
  Effect.gen(function* () {
    const apis = yield* startApis
    const guides = yield* Workflow.forEach("guides", cities, yield* makeCityGuide(apis.url), { concurrency: 10 })
    expect(guides).toEqual([
      { dollarRate: 1.09, celsius: 14, events: ["Book fair"] },
      { dollarRate: 0.095, celsius: 3, events: ["Ski festival"] },
      { dollarRate: 1.09, celsius: 19, events: [] },
    ])
    expect(apis.ratesAsked.toSorted()).toEqual(["EUR", "NOK"])
  }).pipe(Effect.provide(NodeFlows.layer)),
)
