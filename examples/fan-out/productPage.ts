import { Effect } from "effect"
import { Pipeline, Task, Workflow } from "effect-flows"

// Stand-ins for four services, each with its own latency.
const loadProduct = (sku: string) => Effect.delay(Effect.succeed({ sku, title: "Kettle", cents: 4_000 }), "50 millis")
const loadDiscount = (cents: number) => Effect.delay(Effect.succeed(cents / 10), "100 millis")
const loadStock = (sku: string) => Effect.delay(Effect.succeed({ sku, left: 3 }), "80 millis")
const loadRatings = (_sku: string) => Effect.delay(Effect.succeed([5, 4, 3]), "120 millis")

export const productPage = Pipeline.make<string>("product page")
  // Roots get the input, and start together.
  .add("ratings", (sku) => Workflow.hedge(Task.make("ratings", loadRatings(sku)), { delay: "200 millis" }))
  .add("product", loadProduct)
  // Fan out: these two start when the product is there, without waiting for the ratings.
  .add("discount", ["product"], ({ product }) => loadDiscount(product.cents))
  .add("stock", ["product"], ({ product }) => Task.make("stock", loadStock(product.sku), { timeout: "5 seconds" }))
  // Fan in: each parent's output arrives under its name, with its type.
  .add("page", ["product", "discount", "stock", "ratings"], ({ discount, product, ratings, stock }) =>
    Effect.succeed({
      title: product.title,
      cents: product.cents - discount,
      inStock: stock.left > 0,
      stars: ratings.reduce((sum, stars) => sum + stars, 0) / ratings.length,
    }),
  )
