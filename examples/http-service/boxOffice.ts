// The other side: seats and payments. It takes the money from the card "slow" and then never answers.
import { EventEmitter } from "node:events"
import { Effect } from "effect"
import { type Reply, serve } from "../support/server.ts"

export const startBoxOffice = Effect.gen(function* () {
  const books = { holds: new Map<string, unknown>(), charges: new Map<string, unknown>() }
  const voided = new Set<string>()
  const events = new EventEmitter<{ stalled: []; "holds voided": []; "charges voided": [] }>()
  const url = yield* serve({
    "PUT /:kind/:key": ({ json, params }) => {
      const { key, kind } = params as { key: string; kind: keyof typeof books }
      if (json === "declined") return { status: 402 }
      if (voided.has(key)) return { status: 409 }
      books[kind].set(key, json)
      return json === "slow" ? new Promise<Reply>(() => events.emit("stalled")) : {}
    },
    "DELETE /:kind/:key": ({ params }) => {
      const { key, kind } = params as { key: string; kind: keyof typeof books }
      books[kind].delete(key)
      voided.add(key)
      events.emit(`${kind} voided`)
      return {}
    },
  })
  const state = () =>
    `held: ${[...books.holds.values()].join(", ")}; charged: ${[...books.charges.values()].join(", ")}`
  return { url, events, state }
})

export type BoxOffice = Effect.Success<typeof startBoxOffice>
