import { discounts } from "./discounts.js"

export default function price(order) {
  const subtotal = order.items.reduce((sum, item) => sum + item.cents * item.quantity, 0)
  const applied = discounts.filter((discount) => discount.applies(order, subtotal))
  const percent = applied.reduce((sum, discount) => sum + discount.percent, 0)
  return { cents: Math.round((subtotal * (100 - percent)) / 100), discounts: applied.map(({ name }) => name) }
}
