import { assert, it } from "@effect/vitest"
import { Effect, Latch } from "effect"
import { NodeFlows } from "effect-flows/node"
import { productPage } from "../../examples/fan-out/productPage.ts"
import { shop } from "../../examples/fan-out/shop.ts"
import { serve } from "../../examples/support/server.ts"

it.live("builds the page, and asks for the stock while the ratings are still on their way", () =>
  Effect.gen(function* () {
    const [ratings, stock] = ["GET /ratings/:sku", "GET /warehouses/north/:sku"] as const
    const stockAsked = yield* Latch.make()
    const api = yield* serve({
      ...shop,
      [ratings]: (request) => Effect.runPromise(stockAsked.await).then(() => shop[ratings]!(request)),
      [stock]: (request) => Effect.runPromise(stockAsked.open).then(() => shop[stock]!(request)),
    })
    const page = yield* productPage(api).run("kettle-01")
    assert.deepStrictEqual(page, { title: "Kettle", cents: 3_600, inStock: true, stars: 4 })
  }).pipe(Effect.provide(NodeFlows.layer)),
)
