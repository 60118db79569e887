// Builds a product page from four services. Each call starts as soon as it has what it needs.
import { Effect } from "effect"
import { Diagram } from "effect-flows"
import { NodeFlows } from "effect-flows/node"
import { serve } from "../support/server.ts"
import { productPage } from "./productPage.ts"
import { shop } from "./shop.ts"

const program = Effect.gen(function* () {
  const page = productPage(yield* serve(shop))
  console.log(Diagram.tree(page))
  console.log(yield* page.run("kettle-01"))
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(NodeFlows.layer)))
