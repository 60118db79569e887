import { Effect } from "effect"
import { serve } from "../support/server.ts"

/** A mail provider that asks for a one-second pause at its tenth request, and refuses an address with no domain. */
export const startProvider = Effect.gen(function* () {
  const requests: Array<{ readonly to: string; readonly status: number; readonly at: number }> = []
  const url = yield* serve({
    "POST /messages": ({ json }) => {
      const { to } = json as { to: string }
      const status = requests.length === 9 ? 429 : to.includes("@") ? 202 : 422
      requests.push({ to, status, at: Date.now() })
      return { status, headers: status === 429 ? { "retry-after": "1" } : {} }
    },
  })
  return { url, requests }
})
