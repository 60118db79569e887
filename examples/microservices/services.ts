// The other side: four services, each on its own port.
import { setTimeout } from "node:timers/promises"
import { Effect } from "effect"
import { type Reply, serve } from "../support/server.ts"

export const applications = [
  { id: "req-1", customer: "steady", cents: 500_000 },
  { id: "req-2", customer: "overdrawn", cents: 900_000 },
  { id: "req-3", customer: "suspect", cents: 100_000 },
  { id: "req-4", customer: "unknown", cents: 300_000 },
  { id: "req-5", customer: "thrifty", cents: 200_000 },
]

type Body = Readonly<Record<string, string | number>>

export const startServices = Effect.gen(function* () {
  const calls: Array<{ readonly requestId: unknown; readonly path: string }> = []
  const loans: Array<Body> = []
  let scoring = 0

  const service = (path: string, handle: (body: Body) => Reply | Promise<Reply>) =>
    serve({
      [`POST ${path}`]: ({ headers, json }) => {
        calls.push({ requestId: headers["x-request-id"], path })
        return handle(json as Body)
      },
    })

  const urls = yield* Effect.all({
    identity: service("/people", ({ customer }) =>
      customer === "unknown" ? { status: 404 } : { json: `person-${customer}` },
    ),
    credit: service("/scores", async ({ person }) => {
      if (scoring === 2) return { status: 503, json: "two at a time" }
      scoring++
      await setTimeout(100)
      scoring--
      return { json: person === "person-overdrawn" ? 480 : 720 }
    }),
    fraud: service("/screenings", ({ person }) => ({ json: person === "person-suspect" })),
    ledger: service("/loans", (loan) => {
      loans.push(loan)
      return { status: 201 }
    }),
  })
  return { urls, calls, loans }
})
