import { Effect, Schema } from "effect"
import { Workflow } from "effect-flows"
import { Sql } from "effect-flows/tasks"
import type { Item } from "./Order.ts"

export class OutOfStock extends Schema.TaggedError<OutOfStock>()("OutOfStock", { sku: Schema.String }) {
  override get message() {
    return `not enough of ${JSON.stringify(this.sku)} in stock`
  }
}

export const createStock = Workflow.sequence("create stock", [
  Sql.update("CREATE TABLE stock (sku text PRIMARY KEY, cents int NOT NULL, quantity int NOT NULL)"),
  Sql.batch("INSERT INTO stock VALUES ($1, $2, $3)", [
    ["kettle", 3900, 5],
    ["mug", 850, 20],
    ["teapot", 2400, 4],
  ]),
])

export const readStock = Sql.query("SELECT * FROM stock ORDER BY sku", [], {
  schema: Schema.Struct({ sku: Schema.String, cents: Schema.Int, quantity: Schema.Int }),
})

const take = Effect.fnUntraced(function* ({ quantity, sku }: Item) {
  const [row] = yield* Sql.query(
    "UPDATE stock SET quantity = quantity - $2 WHERE sku = $1 AND quantity >= $2 RETURNING cents * $2 AS cents",
    [sku, quantity],
    { schema: Schema.Struct({ cents: Schema.Int }) },
  )
  return row?.cents ?? (yield* new OutOfStock({ sku }))
})

/** Takes all the items or none, and gives their price. */
export const reserve = (items: ReadonlyArray<Item>) =>
  Sql.transaction(
    "reserve",
    Effect.map(Effect.forEach(items, take), (prices) => prices.reduce((sum, cents) => sum + cents, 0)),
  )

export const release = (items: ReadonlyArray<Item>) =>
  Sql.batch(
    "UPDATE stock SET quantity = quantity + $2 WHERE sku = $1",
    items.map(({ quantity, sku }) => [sku, quantity]),
    { name: "release" },
  )
