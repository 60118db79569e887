import { createServer, type IncomingHttpHeaders, type ServerResponse } from "node:http"
import type { AddressInfo } from "node:net"
import { buffer } from "node:stream/consumers"
import { Effect } from "effect"

export interface Received {
  readonly method: string
  /** The path and the query, as they were sent. */
  readonly url: string
  readonly headers: IncomingHttpHeaders
  readonly body: Buffer
}

/** An HTTP server on loopback for the life of the scope. `nth` counts its requests from 0. */
export const serve = (handle: (response: ServerResponse, request: Received, nth: number) => unknown) =>
  Effect.gen(function* () {
    const requests: Array<Received> = []
    const server = createServer((incoming, response) => {
      buffer(incoming).then(
        (body) => {
          const request = { method: incoming.method!, url: incoming.url!, headers: incoming.headers, body }
          handle(response, request, requests.push(request) - 1)
        },
        () => response.destroy(),
      )
    })
    yield* Effect.acquireRelease(
      Effect.callback<void>((resume) => void server.listen(0, "127.0.0.1", () => resume(Effect.void))),
      () => Effect.callback<void>((resume) => server.close(() => resume(Effect.void)).closeAllConnections()),
    )
    return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, requests }
  })
