import { Schema } from "effect"
import { Script } from "effect-flows/script"

const Order = Schema.Struct({
  member: Schema.Boolean,
  items: Schema.Array(Schema.Struct({ cents: Schema.Int, quantity: Schema.Int })),
})

// No rule, however it is edited, can quote a negative price or a fraction of a cent.
const Quote = Schema.Struct({
  cents: Schema.Int.check(Schema.isGreaterThanOrEqualTo(0)),
  discounts: Schema.Array(Schema.String),
})

/** Prices an order by the rules that are in the folder at that moment. */
export const pricing = (rules: string) =>
  Script.task("price", Script.file(`${rules}/price.js`), { input: Order, output: Quote, timeout: "1 second" })
