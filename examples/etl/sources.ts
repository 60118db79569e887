// The other side: a sales API that fails its first request and has two bad records, and a file of exchange rates.
import { Effect, FileSystem } from "effect"
import { Files } from "effect-flows/tasks"
import { serve } from "../support/server.ts"

const sales = [
  { id: 1, country: "de", currency: "EUR", cents: 12_000 },
  { id: 2, country: "GB", currency: "GBP", cents: 5_000 },
  { id: 3, country: "DE", currency: "EUR", cents: 3_050 },
  { id: 4, country: "US", currency: "USD", cents: "n/a" },
  { id: 5, country: "US", currency: "USD", cents: 10_000 },
  { id: 6, country: "JP", currency: "JPY", cents: 900 },
]

export const startSources = Effect.gen(function* () {
  let requests = 0
  const api = yield* serve({ "GET /sales": () => (++requests === 1 ? { status: 503 } : { json: sales }) })
  const folder = yield* FileSystem.FileSystem.use((fs) => fs.makeTempDirectoryScoped())
  yield* Files.write(`${folder}/rates.json`, JSON.stringify({ EUR: 1, GBP: 1.2, USD: 0.9 }))
  return { api, folder }
})
