import { Effect, Schema } from "effect"
import { Pipeline } from "effect-flows"
import { Http } from "effect-flows/tasks"

const Product = Schema.Struct({
  title: Schema.String,
  cents: Schema.Int,
  category: Schema.String,
  warehouse: Schema.String,
})

export const productPage = (api: string) => {
  const get = <A>(path: ReadonlyArray<string>, schema: Schema.Codec<A, unknown>) =>
    Effect.map(Http.get(`${api}/${path.map(encodeURIComponent).join("/")}`, { schema }), ({ body }) => body)

  return (
    Pipeline.make<string>("product page")
      // Roots get the input, and start together.
      .add("ratings", (sku) => get(["ratings", sku], Schema.NonEmptyArray(Schema.Int)))
      .add("product", (sku) => get(["products", sku], Product))
      // Fan out: these two start when the product is there, without waiting for the ratings.
      .add("percentOff", ["product"], ({ product }) => get(["discounts", product.category], Schema.Int))
      .add("stock", ["product"], ({ product }, sku) => get(["warehouses", product.warehouse, sku], Schema.Int))
      // Fan in: each parent's output arrives under its name, with its type.
      .add("page", ["product", "percentOff", "stock", "ratings"], ({ percentOff, product, ratings, stock }) =>
        Effect.succeed({
          title: product.title,
          cents: Math.round((product.cents * (100 - percentOff)) / 100),
          inStock: stock > 0,
          stars: ratings.reduce((sum, stars) => sum + stars, 0) / ratings.length,
        }),
      )
  )
}
