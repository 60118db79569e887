export const discounts = [
  { name: "member", percent: 5, applies: (order) => order.member },
  { name: "large order", percent: 10, applies: (_, subtotal) => subtotal >= 10_000 },
]
