// What only a real database can do to a runner.
import { assert, layer } from "@effect/vitest"
import { DateTime, Effect, Fiber, Latch, Layer } from "effect"
import { SqlClient } from "effect/sql"
import { Task, Workflow } from "effect-flows"
import { Durable, Runs } from "effect-flows/durable"
import { Database } from "effect-flows/node"
import { Sql } from "effect-flows/tasks"
import { connect } from "../../src/durable/postgres/connections.ts"
import { makeInside } from "../../src/durable/postgres/inside.ts"
import { keepLines } from "../../src/durable/postgres/lines.ts"
import { persist } from "../../src/durable/postgres/repeat.ts"
import { cuttingProxy } from "../support/cuttingProxy.ts"
import { ifInstalled, pgBouncer } from "../support/servers.ts"
import { define, deployed, eventually, hasRecorded, hurdle, later, Server, withLogs } from "./support/runners.ts"

const keys = (count: number) => Array.from({ length: count }, (_, index) => String(index))
const Echo = define("echo", (key) => Task.make("echo", Effect.succeed(key)))

const runAll = Effect.fnUntraced(function* (count: number) {
  const results = yield* Effect.forEach(keys(count), (key) => Durable.run(Echo, key), { concurrency: "unbounded" })
  assert.deepStrictEqual(results, keys(count))
})

/** Opens a transaction, does `first` in it, and gives the way to commit. */
const openTransaction = Effect.fnUntraced(function* <E, R>(first: Effect.Effect<unknown, E, R>) {
  const { open, pass, reached } = hurdle()
  const fiber = yield* Effect.forkChild(Sql.transaction("long", Effect.andThen(first, pass)))
  yield* reached
  return Effect.andThen(open, Fiber.join(fiber))
})

layer(Server.layer, { excludeTestServices: true, concurrent: true })("a runner on PostgreSQL", (it) => {
  it.effect("gets past a connection that is silent at a step's record, or after a claim", () =>
    withLogs((logs) =>
      deployed(
        Effect.fnUntraced(function* ({ runner, url }) {
          const proxy = yield* cuttingProxy(url)
          let calls = 0
          const flow = define("needle", () =>
            Task.make(
              "find",
              Effect.sync(() => `in the hay ${++calls}`),
            ),
          )
          yield* proxy.silenceAt("in the hay")
          // So that a slow machine does not cost it the run.
          yield* runner([flow], { failoverAfter: "5 minutes" }, { url: proxy.url })
          assert.strictEqual(yield* Durable.run(flow, "a"), "in the hay 1")
          assert.match(logs.join("\n"), /did not answer within 5s/)

          const id = yield* Durable.start(Echo, "claimed")
          const other = yield* cuttingProxy(url)
          yield* other.silenceAfter('"crowded"')
          yield* runner([Echo], {}, { url: other.url })
          assert.strictEqual(yield* Durable.await(Echo, id), "claimed")
          assert.isTrue(other.hasStruck())
        }),
      ),
    ),
  )

  it.effect("does not lengthen a statement's deadline for the time in which it had no connection", () =>
    withLogs((logs) =>
      deployed(
        Effect.fnUntraced(function* () {
          const query = yield* keepLines({ ...(yield* connect(yield* SqlClient.SqlClient)), poolSize: 2 }, 30_000)
          yield* Effect.forkScoped(query("SELECT pg_sleep(600)"), { startImmediately: true })
          const sleepers =
            "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()"
          yield* eventually(Effect.map(Sql.query(sleepers), (rows) => rows.length > 0))
          yield* Effect.raceFirst(
            persist(query("SELECT 1"), 10),
            eventually(() => logs.length >= 3),
          )
          for (const line of logs) assert.include(line, "within 10ms")
        }, Effect.scoped),
      ),
    ),
  )

  it.effect("records inside transactions also after a freeze so long that its row was deleted", () =>
    deployed(
      Effect.fnUntraced(function* () {
        const client = yield* SqlClient.SqlClient
        const inside = makeInside((yield* connect(client)).query, 30_000, () => crypto.randomUUID())
        assert.isDefined(yield* inside(client))
      }),
    ),
  )

  it.effect("gives its runs up when it cannot record their steps, although its heartbeats get through", () =>
    withLogs((logs) =>
      deployed(
        Effect.fnUntraced(function* ({ runner }) {
          yield* Sql.update("ALTER TABLE effect_flows_steps ADD CHECK (data NOT LIKE '%refused%')")
          let calls = 0
          const flow = define("stalled", () =>
            Task.make(
              "try",
              Effect.sync(() => (++calls === 1 ? "refused" : "taken")),
            ),
          )
          yield* runner([flow], { failoverAfter: "1 second" })
          assert.strictEqual(yield* Durable.run(flow, "a"), "taken")
          assert.match(logs.join("\n"), /has lost its runs|gives its runs up/)
        }),
      ),
    ),
  )

  it.effect("works while tasks fill its pool, and while a transaction that has signalled a run stays open", () =>
    deployed(
      Effect.fnUntraced(function* ({ runner }) {
        const [filling, signalled] = [hurdle(), hurdle()]
        const filler = define("filler", () => Sql.transaction("hold", filling.pass))
        const held = define("held", () => signalled.task)
        yield* runner([filler, held, Echo], {}, { poolSize: 4 })
        yield* Effect.forEach(keys(6), (key) => Durable.start(filler, key))
        const id = yield* Durable.start(held, "a")
        yield* Effect.all([filling.reached, signalled.reached])
        const commit = yield* openTransaction(Runs.signal(id, "go", null))
        yield* Effect.all([signalled.open, hasRecorded(id, "hurdle"), runAll(5), commit])
        assert.strictEqual((yield* Runs.await(id)).status, "Success")
      }),
    ),
  )

  it.effect("interrupts no task when another joins, and lets each run go by itself when it drains", () =>
    deployed(
      Effect.fnUntraced(function* ({ runner }) {
        const [long, short] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
        let begun = 0
        const flowOf = (name: string) =>
          define("two", (key) =>
            Workflow.sequence("main", [
              Task.make(
                "first",
                Effect.andThen(
                  Effect.sync(() => begun++),
                  key === "long" ? long.await : short.await,
                ),
              ),
              Task.make("second", Effect.succeed(name)),
            ]),
          )
        const flow = flowOf("old")
        const stop = yield* runner([flow], { shutdownGrace: "1 hour" })
        yield* Effect.forEach(["long", ...keys(9)], (key) => Durable.start(flow, key))
        yield* eventually(() => begun === 10)
        yield* runner([flowOf("new")])
        const stopping = yield* Effect.forkChild(stop)
        yield* eventually(
          Effect.map(Sql.query("SELECT 1 FROM effect_flows_runners WHERE is_draining"), (rows) => rows.length > 0),
        )
        yield* short.open
        for (const key of keys(20)) assert.strictEqual((yield* Durable.run(flow, key))[1], "new")
        yield* Effect.andThen(long.open, Fiber.join(stopping))
        yield* Durable.await(flow, "two:long")
        assert.strictEqual(begun, 21)
      }),
    ),
  )

  it.effect("starts during a backup, and works, under any default isolation level and time zone", () =>
    withLogs((logs) =>
      deployed(
        Effect.fnUntraced(function* ({ runner, url }) {
          const database = new URL(url).pathname.slice(1)
          yield* Sql.update(`ALTER DATABASE ${database} SET default_transaction_isolation = 'serializable'`)
          yield* Sql.update(`ALTER DATABASE ${database} SET timezone = 'Pacific/Kiritimati'`)
          const tables = yield* Sql.query("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
          const names = tables.map((row) => row["tablename"]).join()
          const finish = yield* openTransaction(Sql.update(`LOCK TABLE ${names} IN ACCESS SHARE MODE`))
          yield* Effect.all([runner([Echo]), runner([Echo])], { concurrency: 2 })
          const client = Layer.provide(Durable.layerClient, Database.layer({ url }))
          yield* Effect.andThen(Effect.provide(runAll(100), client, { local: true }), finish)
          assert.notMatch(logs.join("\n"), /serialize|clock/)
        }),
      ),
    ),
  )

  it.effect("hears of a start and of a signal, and its client of the end, without a poll", () =>
    deployed(
      Effect.fnUntraced(function* ({ runner }) {
        const { reached, task } = hurdle()
        const flow = define("heard", () => task)
        yield* runner([flow], { pollInterval: "1 hour" })
        const listeners =
          "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND query ~ '^(LISTEN|SELECT 1$)'"
        yield* eventually(Effect.map(Sql.query(listeners), (rows) => rows.length > 0))
        const id = yield* Durable.start(flow, "a")
        yield* Effect.andThen(reached, Runs.cancel(id))
        assert.strictEqual((yield* Runs.await(id)).status, "Cancelled")
      }),
    ),
  )

  ifInstalled("pgbouncer", () => {
    it.effect("works through PgBouncer in transaction mode, as does a client", () =>
      withLogs((logs) =>
        deployed(
          Effect.fnUntraced(function* ({ runner, url }) {
            const through = { url: yield* pgBouncer(url), prepare: false }
            yield* Sql.update("CREATE TABLE paid (id text)")
            const pay = define("pay", (key) => Sql.update("INSERT INTO paid VALUES ($1)", [key]))
            yield* Effect.all([runner([Echo, pay], {}, through), runner([Echo], {}, through)])
            const client = Layer.provide(Durable.layerClient, Database.layer(through))
            yield* Effect.provide(Effect.all([runAll(50), Durable.run(pay, "a")]), client, { local: true })
            assert.lengthOf(yield* Sql.query("SELECT * FROM paid"), 1)
            assert.notMatch(logs.join("\n"), /prepared statement/)
          }),
        ),
      ),
    )
  })

  it.effect("warns of a pool of one and of a clock that is off, and still works", () =>
    withLogs((logs) =>
      deployed(
        Effect.fnUntraced(function* ({ runner }) {
          yield* later("1 minute", runner([Echo], {}, { poolSize: 1 }))
          yield* runAll(3)
          assert.match(logs.join("\n"), /pool is too small.*clock is (59|60) seconds ahead of the database's/s)
        }),
      ),
    ),
  )

  it.effect("says that a run has no runner, and that it cannot be awaited in the transaction that changed it", () =>
    deployed(
      Effect.fnUntraced(function* () {
        const refusal = <E extends Error, R>(effect: Effect.Effect<unknown, E, R>) =>
          Effect.map(Effect.flip(Sql.transaction("request", effect)), ({ message }) => message)
        assert.include(yield* refusal(Durable.run(Echo, "a")), "cannot be awaited inside this transaction")
        const id = yield* Durable.start(Echo, "a")
        assert.strictEqual((yield* Runs.get(id)).blockedBy, "NoRunner")
        assert.include(yield* refusal(Effect.andThen(Runs.signal(id, "go", 1), Runs.await(id))), "cannot be awaited")
        assert.include(yield* refusal(Runs.await("none")), "There is no run")
      }),
    ),
  )

  it.effect("lists and purges through indexes", () =>
    deployed(
      Effect.fnUntraced(function* () {
        yield* Sql.update(`INSERT INTO effect_flows_runs (id, name, version, shard, input, status, created_at, ended_at)
          SELECT n, CASE n WHEN 2 THEN 'rare' ELSE 'common' END, 1, 'a:1', '{}', CASE n WHEN 1 THEN 'Stuck' ELSE 'Success' END,
            to_timestamp(n), CASE n WHEN 3 THEN to_timestamp(n) ELSE now() END FROM generate_series(1, 5000) AS n`)
        yield* Sql.update("ANALYZE effect_flows_runs")
        const rowsRead = Effect.map(
          Sql.query(
            "SELECT (seq_tup_read + idx_tup_fetch)::int AS n FROM pg_stat_xact_user_tables WHERE relname = 'effect_flows_runs'",
          ),
          ([row]) => row!["n"] as number,
        )
        const listed = (options: Runs.ListOptions) =>
          Effect.map(Runs.list({ limit: 2, ...options }), ({ runs }) => runs.map(({ id }) => id).join())
        const questions = Effect.all([
          listed({ status: "Stuck" }),
          listed({ name: "rare" }),
          listed({ name: "common", createdBefore: DateTime.makeUnsafe(2_500_000) }),
          listed({ createdFrom: DateTime.makeUnsafe(5_000_000) }),
          Effect.flatMap(Runs.list({ limit: 3 }), ({ next }) => listed({ cursor: next })),
          Runs.purge({ olderThan: "1 day" }),
        ])
        const [before, answers, after] = yield* Sql.transaction("count", Effect.all([rowsRead, questions, rowsRead]))
        assert.deepStrictEqual(answers, ["1", "2", "2499,2498", "5000", "4997,4996", 1])
        assert.isBelow(after - before, 100)
      }),
    ),
  )
})
