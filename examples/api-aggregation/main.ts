// Builds city guides from three APIs: one that costs money, one that stalls and one that fails.
import { Effect } from "effect"
import { Workflow } from "effect-flows"
import { NodeFlows } from "effect-flows/node"
import { cities, startApis } from "./apis.ts"
import { makeCityGuide } from "./cityGuide.ts"

const program = Effect.gen(function* () {
  const apis = yield* startApis
  const cityGuide = yield* makeCityGuide(apis.url)
  const guides = yield* Workflow.forEach("guides", cities, cityGuide, { concurrency: 10 })
  console.table(guides.map((guide, index) => ({ ...cities[index], ...guide })))
  console.log(`${guides.length} guides took ${apis.ratesAsked.length} requests for rates`)
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(NodeFlows.layer)))
