// A small JSON server on loopback, which stands in for the outside services that the examples call.
import { createServer, type IncomingHttpHeaders } from "node:http"
import type { AddressInfo } from "node:net"
import { text } from "node:stream/consumers"
import { Effect, type Scope } from "effect"

export interface Request {
  /** The values of the route's `:name` segments. */
  readonly params: Readonly<Record<string, string>>
  readonly query: URLSearchParams
  readonly headers: IncomingHttpHeaders
  readonly json: unknown
}

export interface Reply {
  /** Default: 200. */
  readonly status?: number
  readonly headers?: Readonly<Record<string, string>>
  readonly json?: unknown
}

/** Handlers by method and path, such as `"DELETE /charges/:id"`. */
export type Routes = Readonly<Record<string, (request: Request) => Reply | Promise<Reply>>>

const route = async (routes: Routes, method: string, url: URL, headers: IncomingHttpHeaders, body: string) => {
  for (const [pattern, handle] of Object.entries(routes)) {
    const match = new RegExp(`^${pattern.replace(/:(\w+)/g, "(?<$1>[^/]+)")}$`).exec(`${method} ${url.pathname}`)
    if (match === null) continue
    const params = Object.entries(match.groups ?? {}).map(([name, value]) => [name, decodeURIComponent(value)])
    const json: unknown = body === "" ? undefined : JSON.parse(body)
    return handle({ params: Object.fromEntries(params), query: url.searchParams, headers, json })
  }
  return { status: 404, json: "no such route" }
}

/** Serves the routes until the scope closes, and gives the base URL. */
export const serve = (routes: Routes): Effect.Effect<string, never, Scope.Scope> =>
  Effect.gen(function* () {
    const server = createServer((request, response) => {
      void text(request)
        .then((body) =>
          route(routes, request.method!, new URL(request.url!, "http://127.0.0.1"), request.headers, body),
        )
        .catch((error: unknown): Reply => ({ status: 500, json: String(error) }))
        .then(({ headers, json = null, status = 200 }) =>
          response.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(json)),
        )
    })
    yield* Effect.acquireRelease(
      Effect.callback<void>((resume) => void server.listen(0, "127.0.0.1", () => resume(Effect.void))),
      () => Effect.callback<void>((resume) => server.close(() => resume(Effect.void)).closeAllConnections()),
    )
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  })
