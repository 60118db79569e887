import { Context, Effect, Exit, Layer, Scope, Stream } from "effect"
import { HttpClient, HttpClientRequest } from "effect/http"
import { SqlClient } from "effect/sql"
import { Database, NodeFlows } from "../../src/node/index.ts"
import { Http, Sql } from "../../src/tasks/index.ts"
import { serve } from "../../test/support/http.ts"
import { freshDatabase } from "../../test/support/postgres.ts"
import { compare, formatMillis, liveHeap, report } from "../harness.ts"

const scope = Scope.makeUnsafe()
const database = Layer.unwrap(Effect.map(freshDatabase, (url) => Database.layer({ url })))
const services = await Effect.runPromise(Layer.buildWithScope(Layer.merge(NodeFlows.layer, database), scope))
const run = Effect.runPromiseWith(services)
const sql = Context.get(services, SqlClient.SqlClient)
const http = Context.get(services, HttpClient.HttpClient)

// Each call builds its task anew, as a program does.
const payload = { items: Array.from({ length: 20 }, (_, id) => ({ id, name: `item ${id}` })) }
const answer = JSON.stringify(payload)
const server = await run(
  Scope.provide(
    serve((response) => response.end(answer)),
    scope,
  ),
)
const bareJson = (request: HttpClientRequest.HttpClientRequest) =>
  run(Effect.flatMap(http.execute(request), (response) => response.json))
await compare({
  name: "a GET of JSON",
  ours: () => run(Http.get(server.url, { as: "json" })),
  rivals: { HttpClient: { run: () => bareJson(HttpClientRequest.get(server.url, { acceptJson: true })), atMost: 1.1 } },
})
await compare({
  name: "a POST of JSON",
  ours: () => run(Http.post(server.url, { json: payload, as: "json" })),
  rivals: {
    HttpClient: {
      run: () =>
        bareJson(HttpClientRequest.bodyJsonUnsafe(HttpClientRequest.post(server.url, { acceptJson: true }), payload)),
      atMost: 1.1,
    },
  },
})
server.requests.length = 0

await run(Sql.update("CREATE TABLE accounts AS SELECT generate_series(1, 100000) id, 0 balance"))
await run(Sql.update("ALTER TABLE accounts ADD PRIMARY KEY (id)"))
await compare({
  name: "a query by key",
  ours: () => run(Sql.query("SELECT * FROM accounts WHERE id = $1", [7])),
  rivals: { SqlClient: { run: () => run(sql`SELECT * FROM accounts WHERE id = ${7}`), atMost: 1.1 } },
})

const credit = "UPDATE accounts SET balance = balance + $1 WHERE id = $2"
const credits = (length: number) => Array.from({ length }, (_, index) => [1, index + 1])
const rows = credits(10_000)
await compare({
  name: "a batch of 10,000 updates",
  rounds: 3,
  ours: () => run(Sql.batch(credit, rows)),
  rivals: {
    "a loop in one transaction": {
      run: () =>
        run(
          Sql.transaction(
            "loop",
            Effect.forEach(rows, (row) => Sql.update(credit, row)),
          ),
        ),
      fasterBy: 5,
    },
  },
})

const timed = async (effect: Effect.Effect<unknown, unknown, SqlClient.SqlClient>) => {
  const start = performance.now()
  await run(effect)
  return formatMillis(performance.now() - start)
}
report("a batch of 100,000 updates", await timed(Sql.batch(credit, credits(100_000))))

const series = "SELECT n, md5(n::text) hash FROM (SELECT generate_series(1, 2000000) n) numbers"
let [seen, peak] = [0, 0]
const sample = Effect.sync(() => ++seen % 200_000 === 0 && (peak = Math.max(peak, liveHeap())))
for (const [name, effect] of [
  ["Sql.stream", Stream.runForEach(Sql.stream(series), () => sample)],
  ["Sql.forEachRow", Sql.forEachRow(series, [], () => sample)],
] as const) {
  ;[seen, peak] = [0, 0]
  const time = await timed(effect)
  report(`${name} over ${seen} rows`, `${time}, ${peak.toFixed(0)} MB of live heap`, {
    text: "under 100 MB",
    met: peak < 100,
  })
}

await Effect.runPromise(Scope.close(scope, Exit.void))
