// `ui`: the pages of durable runs, on loopback.
import { createServer, type IncomingMessage } from "node:http"
import type { AddressInfo } from "node:net"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Schema from "effect/Schema"
import { summarize } from "../../core/saga/RollbackIncomplete.ts"
import * as Runs from "../../durable/Runs.ts"
import { storage } from "../durable/storage.ts"
import { UsageError } from "../ending.ts"
import { print } from "../output.ts"
import { listPage, problemPage, runPage } from "./pages.ts"

type Reply = readonly [status: number, html: string]

const refusal = (status: number, message: string): Reply => [status, problemPage(message)]

const headers = {
  allow: "GET, HEAD",
  "cache-control": "no-store",
  "content-security-policy": "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'",
  "content-type": "text/html; charset=utf-8",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
}

/** Another site can point a name of its own at loopback, but not these. Any port will do, for the sake of tunnels. */
const ownHost = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i

const replyTo = Effect.fnUntraced(
  function* ({ headers, method, url = "" }: IncomingMessage) {
    if (!ownHost.test(headers.host ?? "")) return refusal(403, "These pages answer only as 127.0.0.1 or localhost")
    if (method !== "GET" && method !== "HEAD") return refusal(405, "These pages are read-only")
    const [path = ""] = url.split("?")
    const query = new URLSearchParams(url.slice(path.length))
    const param = (name: string) => query.get(name) || undefined
    if (path === "/run") {
      const id = param("id") ?? ""
      return [200, runPage(yield* Runs.get(id), yield* Runs.steps(id), yield* Clock.currentTimeMillis)] as Reply
    }
    if (path !== "/") return refusal(404, "There is no such page")
    const status = param("status")
    if (status !== undefined && !Schema.is(Runs.Status)(status)) return refusal(400, `There is no status "${status}"`)
    const filter = { name: param("name"), status }
    return [200, listPage(yield* Runs.list({ ...filter, cursor: param("cursor") }), filter)] as Reply
  },
  Effect.catchTags({
    RunNotFound: ({ message }) => Effect.succeed(refusal(404, message)),
    InvalidValue: ({ message }) => Effect.succeed(refusal(400, message)),
  }),
  Effect.catchCause((cause) => Effect.succeed(refusal(500, summarize(cause)))),
)

export const serve = Effect.fnUntraced(
  function* (port: number) {
    const fork = yield* FiberSet.makeRuntime<Runs.Runs>()
    const server = createServer((request, response) => {
      fork(Effect.map(replyTo(request), ([status, html]) => response.writeHead(status, headers).end(html)))
    })
    yield* Effect.addFinalizer(() => Effect.sync(() => server.close().closeAllConnections()))
    return yield* Effect.callback<never, UsageError>((resume) => {
      server.on("error", ({ message }) =>
        resume(new UsageError({ message: `Cannot serve on port ${port}: ${message}. Choose another with --port` })),
      )
      server.listen(port, "127.0.0.1", () =>
        print(`Serving on http://127.0.0.1:${(server.address() as AddressInfo).port}`),
      )
    })
  },
  Effect.scoped,
  Effect.provide(storage()),
)
