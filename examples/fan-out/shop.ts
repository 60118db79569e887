// The other side: four services of a shop.
import type { Routes } from "../support/server.ts"

export const shop: Routes = {
  "GET /products/:sku": () => ({ json: { title: "Kettle", cents: 4_000, category: "kitchen", warehouse: "north" } }),
  "GET /ratings/:sku": () => ({ json: [5, 4, 3] }),
  "GET /discounts/kitchen": () => ({ json: 10 }),
  "GET /warehouses/north/:sku": () => ({ json: 3 }),
}
