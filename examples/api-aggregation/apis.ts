// The other side: three APIs. The first request for the weather in Oslo gets no answer, and Rome's events are down.
import { Effect } from "effect"
import { type Reply, serve } from "../support/server.ts"

export const cities = [
  { city: "Paris", currency: "EUR" },
  { city: "Oslo", currency: "NOK" },
  { city: "Rome", currency: "EUR" },
]

const rates: Record<string, number> = { EUR: 1.09, NOK: 0.095 }
const weather: Record<string, number> = { Paris: 14, Oslo: 3, Rome: 19 }
const events: Record<string, ReadonlyArray<string>> = { Paris: ["Book fair"], Oslo: ["Ski festival"] }

export const startApis = Effect.gen(function* () {
  const ratesAsked: Array<string> = []
  let osloRequests = 0
  const url = yield* serve({
    "GET /rate": ({ query }) => {
      ratesAsked.push(query.get("currency")!)
      return { json: rates[query.get("currency")!] }
    },
    "GET /weather": ({ query }) =>
      query.get("city") === "Oslo" && ++osloRequests === 1
        ? new Promise<Reply>(() => {})
        : { json: weather[query.get("city")!] },
    "GET /events": ({ query }) =>
      query.get("city") === "Rome" ? { status: 500 } : { json: events[query.get("city")!] },
  })
  return { url, ratesAsked }
})
