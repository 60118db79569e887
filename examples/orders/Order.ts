import { Schema } from "effect"

const Item = Schema.Struct({
  sku: Schema.NonEmptyString,
  quantity: Schema.Int.check(Schema.isBetween({ minimum: 1, maximum: 1_000_000 })),
})
export type Item = typeof Item.Type

const Order = Schema.Struct({
  id: Schema.NonEmptyString,
  card: Schema.NonEmptyString,
  country: Schema.optionalKey(Schema.NonEmptyString),
  items: Schema.NonEmptyArray(Item),
})
export type Order = typeof Order.Type

const distinctIds = Schema.makeFilter((orders: ReadonlyArray<Order>) => {
  const seen = new Set<string>()
  const index = orders.findIndex(({ id }) => seen.size === seen.add(id).size)
  return (
    index < 0 || { path: [index, "id"], issue: `${JSON.stringify(orders[index]!.id)} is the id of an earlier order` }
  )
})

export const Orders = Schema.Array(Order).check(distinctIds)
