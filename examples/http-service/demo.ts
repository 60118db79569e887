import { once } from "node:events"
import type { BoxOffice } from "./boxOffice.ts"
import { startService } from "./service.ts"

/** Three clients: one books, one is declined, and one hangs up while its card is being charged. */
export const demo = async (boxOffice: BoxOffice, print: (line: string) => void) => {
  const service = await startService(boxOffice.url)
  const post = (booking: object, signal: AbortSignal | null = null) =>
    fetch(`${service.url}/bookings`, { method: "POST", body: JSON.stringify(booking), signal }).then(
      async (response) => `${response.status} ${await response.text()}`,
      (error: Error) => error.name,
    )
  try {
    print(`A1: ${await post({ seat: "A1", card: "visa" })} (${boxOffice.state()})`)
    print(`A2: ${await post({ seat: "A2", card: "declined" })} (${boxOffice.state()})`)

    const client = new AbortController()
    const answer = post({ seat: "A3", card: "slow" }, client.signal)
    await once(boxOffice.events, "stalled")
    print(`A3: waiting for the payment (${boxOffice.state()})`)
    client.abort()
    await once(boxOffice.events, "holds voided", { signal: AbortSignal.timeout(15_000) })
    print(`A3: ${await answer}, and rolled back (${boxOffice.state()})`)
  } finally {
    await service.stop()
  }
}
