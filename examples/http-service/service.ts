// An ordinary node:http service, with promises. Effect stays behind `runtime.runPromise`.
import { once } from "node:events"
import { createServer, type IncomingMessage } from "node:http"
import type { AddressInfo } from "node:net"
import { json } from "node:stream/consumers"
import { ManagedRuntime, Schema } from "effect"
import { NodeFlows } from "effect-flows/node"
import { Http } from "effect-flows/tasks"
import { book, Booking } from "./booking.ts"

export const startService = async (api: string) => {
  // One runtime for the whole service: its layers are built once.
  const runtime = ManagedRuntime.make(NodeFlows.layer)

  const handle = async (request: IncomingMessage, signal: AbortSignal): Promise<[status: number, text: string]> => {
    if (request.method !== "POST" || request.url !== "/bookings") return [404, "Not found"]
    const booking = await json(request).catch(() => undefined)
    if (!Schema.is(Booking)(booking)) return [400, "Send a seat and a card, as JSON"]
    try {
      // The signal interrupts the saga. The promise settles when the rollback has ended.
      await runtime.runPromise(book(api, booking), { signal })
      return [201, `Booked ${booking.seat}`]
    } catch (error) {
      if (error instanceof Http.HttpStatusError && error.status === 402) return [402, "The card was declined"]
      if (!signal.aborted) console.error(error)
      return [502, "The booking failed"]
    }
  }

  const server = createServer((request, response) => {
    // Watch the response: the request closes as soon as its body has been read.
    const client = new AbortController()
    response.on("close", () => client.abort())
    void handle(request, client.signal).then(([status, text]) => response.writeHead(status).end(text))
  })
  await once(server.listen(0, "127.0.0.1"), "listening")

  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** Interrupts the bookings that are under way, and waits for their rollbacks. */
    stop: async () => {
      server.close().closeAllConnections()
      await runtime.dispose()
    },
  }
}
