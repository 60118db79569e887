import { spawn } from "node:child_process"
import { createInterface } from "node:readline"
import { fileURLToPath } from "node:url"
import * as PgClient from "@effect/sql-pg/PgClient"
import { assert, layer } from "@effect/vitest"
import { Context, Deferred, Duration, Effect, Fiber, Layer, Redacted, Schedule, type Scope } from "effect"
import { Backoff, CircuitBreaker } from "effect-flows"
import { SharedStore } from "effect-flows/durable"
import { SqlClient } from "effect/sql"
import { reading, start } from "../resilience/support.ts"
import { databaseOn, serverUrl } from "../support/postgres.ts"
import { capturedLogs } from "../support/runs.ts"
import { bundled } from "../support/bundles.ts"

class Server extends Context.Service<Server, string>()("test/Server") {}

const onNewDatabase = <E>(
  test: (url: string, sql: SqlClient.SqlClient) => Effect.Effect<void, E, SqlClient.SqlClient | Scope.Scope>,
) =>
  Effect.gen(function* () {
    const url = yield* databaseOn(yield* Server)
    const run = Effect.scoped(SqlClient.SqlClient.use((sql) => test(url, sql)))
    yield* Effect.provide(run, PgClient.layer({ url: Redacted.make(url) }))
  })

/** Starts fixtures/sharedPeer.ts, and waits until it is ready to `go`. */
const peer = Effect.fnUntraced(function* (url: string, role: string) {
  const script = bundled(fileURLToPath(new URL("fixtures/sharedPeer.ts", import.meta.url)))
  const child = yield* Effect.acquireRelease(
    Effect.sync(() => spawn(process.execPath, [script, url, role], { stdio: ["pipe", "pipe", "inherit"] })),
    (child) => Effect.sync(() => child.kill("SIGKILL")),
  )
  const ended = new Promise((resolve) => child.once("exit", (code, signal) => resolve(signal ?? code)))
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()
  const read = <A>() => Effect.promise(async () => JSON.parse(String((await lines.next()).value)) as A)
  yield* read()
  return {
    go: <A>() => Effect.suspend(() => (child.stdin.write("go\n"), read<A>())),
    ended: Effect.promise(() => ended),
  }
})

const twoPeers = <A>(url: string, role: string) =>
  Effect.flatMap(Effect.replicateEffect(peer(url, role), 2, { concurrency: 2 }), (peers) =>
    Effect.forEach(peers, (each) => each.go<A>(), { concurrency: 2 }),
  )

const hourly = (limit: number, algorithm: "fixedWindow" | "slidingWindow" | "tokenBucket" = "fixedWindow") =>
  SharedStore.rateLimiter({ name: "api", limits: [{ algorithm, limit, per: "1 hour" }], storeTimeout: "1 minute" })

const fail = (breaker: CircuitBreaker.CircuitBreaker<unknown>, key = "") =>
  Effect.flip(CircuitBreaker.protect(Effect.fail("down"), breaker, { key }))

const eventually = <A, E>(effect: Effect.Effect<A, E>) => Effect.retry(effect, Schedule.spaced(25))

layer(Layer.effect(Server, serverUrl), { excludeTestServices: true, timeout: "2 minutes" })("SharedStore", (it) => {
  it.effect("two processes keep to one rate, and a noisy tenant holds no other back", () =>
    onNewDatabase((url) =>
      Effect.gen(function* () {
        type Findings = { noisy: Array<{ asked: number; granted: number }>; quiet: Array<boolean> }
        const findings = yield* twoPeers<Findings>(url, "tenants")
        const calls = findings.flatMap((each) => each.noisy)
        const first = Math.min(...calls.map((call) => call.asked))
        const granted = calls.map((call) => call.granted - first).toSorted((a, b) => a - b)
        assert.lengthOf(granted, 40)
        granted.forEach((time, index) => assert.isAtLeast(time, Math.floor(index / 10) * 1000 - 1))
        assert.deepStrictEqual(new Set(findings.flatMap((each) => each.quiet)), new Set([true]))
      }),
    ),
  )

  it.effect("two processes that race for 100 permits get exactly 100", () =>
    onNewDatabase((url) =>
      Effect.map(twoPeers<number>(url, "contest"), ([one, other]) => assert.strictEqual(one! + other!, 100)),
    ),
  )

  it.effect("every algorithm counts across limiters, and reset and a change of limit reach a waiter", () =>
    onNewDatabase(() =>
      Effect.gen(function* () {
        for (const algorithm of ["fixedWindow", "slidingWindow", "tokenBucket"] as const) {
          const [one, other] = [yield* hourly(5, algorithm), yield* hourly(5, algorithm)]
          assert.isTrue(Duration.isZero(yield* one.acquire({ cost: 3 })))
          assert.strictEqual(yield* other.available(), 2)
          const refusal = yield* Effect.flip(other.acquire({ cost: 5, maxWait: "1 minute" }))
          assert.include(refusal, { reason: "WaitTooLong" })
          yield* Fiber.interrupt(yield* start(other.acquire({ cost: 4 })))
          const waiter = yield* start(other.acquire({ cost: 4 }))
          yield* other.reset()
          yield* Fiber.join(waiter)
          assert.strictEqual(yield* one.available(), 1)
          const next = yield* start(other.acquire({ cost: 3 }))
          yield* other.setLimit({ limit: 7 })
          yield* Fiber.join(next)
        }
      }),
    ),
  )

  it.effect("a pause holds for every limiter of the name, and its backlog leaves evenly", () =>
    onNewDatabase(() =>
      Effect.gen(function* () {
        const make = SharedStore.rateLimiter({
          name: "api",
          limits: [{ algorithm: "tokenBucket", limit: 600, per: "1 minute" }],
        })
        const [one, other] = [yield* make, yield* make]
        const from = Date.now()
        yield* one.pause(300)
        const call = Effect.map(other.acquire(), () => Date.now() - from)
        const ends = yield* Effect.replicateEffect(call, 4, { concurrency: 4 })
        ends.forEach((end, index) => assert.isAtLeast(end, 299 + index * 100))
      }),
    ),
  )

  it.effect("any text is a key, and a key's row goes only once its quota has recovered", () =>
    onNewDatabase((_, sql) =>
      Effect.gen(function* () {
        const slow = yield* hourly(1)
        const long = Array.from({ length: 500 }, () => crypto.randomUUID()).join()
        const keys = ["", "\0", "\ud800", "\ud801", "'; DROP TABLE effect_flows_shared; --", long, `${long}!`]
        const tryAll = Effect.forEach(keys, (key) => slow.tryAcquire({ key }))
        assert.notInclude(yield* tryAll, false)

        const brief = SharedStore.rateLimiter({
          name: "brief",
          limits: [{ algorithm: "leakyBucket", limit: 1, per: 20 }],
        })
        const limiter = yield* brief
        for (let index = 0; index < 100; index++) yield* limiter.acquire({ key: `${index}` })
        yield* Effect.sleep(25)
        assert.deepStrictEqual([yield* limiter.keyCount, yield* slow.keyCount], [0, keys.length])
        yield* (yield* brief).available()
        assert.lengthOf(yield* sql`SELECT FROM effect_flows_shared`, keys.length)
        assert.notInclude(yield* tryAll, true)
      }),
    ),
  )

  it.effect("what happens inside a transaction that rolls back still counts", () =>
    onNewDatabase((_, sql) =>
      Effect.gen(function* () {
        const limiter = yield* hourly(2)
        const breaker = yield* SharedStore.circuitBreaker({ name: "bank", trip: { consecutive: 1 } })
        yield* Effect.flip(sql.withTransaction(Effect.all([limiter.acquire(), fail(breaker), Effect.fail("undo")])))
        assert.deepStrictEqual([yield* limiter.available(), (yield* breaker.state())._tag], [1, "Open"])
      }),
    ),
  )

  it.effect("without its database, a limiter refuses with a typed error and a breaker lets calls through", () =>
    onNewDatabase((_, sql) =>
      Effect.gen(function* () {
        const limits = [{ algorithm: "fixedWindow", limit: 5, per: "1 hour" }] as const
        const impatient = yield* SharedStore.rateLimiter({ name: "api", limits, storeTimeout: 100 })
        const lock = sql`LOCK effect_flows_shared`
        const stalled = yield* sql.withTransaction(Effect.andThen(lock, Effect.flip(impatient.acquire())))
        assert.match(stalled.message, /no answer in 100 ms/)

        const limiter = yield* hourly(5)
        const breaker = yield* SharedStore.circuitBreaker({ name: "bank" })
        yield* sql`ALTER TABLE effect_flows_shared RENAME TO away`
        assert.strictEqual((yield* Effect.flip(limiter.acquire()))._tag, "StorageError")
        const { logs, layer } = capturedLogs()
        assert.strictEqual(yield* Effect.provide(CircuitBreaker.protect(Effect.succeed(1), breaker), layer), 1)
        assert.lengthOf(logs, 1)
        yield* sql`ALTER TABLE away RENAME TO effect_flows_shared`
        assert.isTrue(yield* limiter.tryAcquire())
      }),
    ),
  )

  it.effect("a newer format is refused untouched", () =>
    onNewDatabase((_, sql) =>
      Effect.gen(function* () {
        yield* sql`CREATE TABLE effect_flows_shared_format AS SELECT 2 AS version`
        const refusal = { _tag: "NewerFormat", found: 2, supported: 1 } as const
        assert.include(yield* Effect.flip(hourly(1)), refusal)
        assert.include(yield* Effect.flip(SharedStore.circuitBreaker({ name: "bank" })), refusal)
        const tables = yield* sql`SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'`
        assert.deepStrictEqual(tables, [{ tablename: "effect_flows_shared_format" }])
        assert.deepStrictEqual(yield* sql`SELECT version FROM effect_flows_shared_format`, [{ version: 2 }])
      }),
    ),
  )

  it.effect("a circuit is open for another process too, and recovers though its probe's process is killed", () =>
    onNewDatabase((url) =>
      Effect.gen(function* () {
        const options = { name: "bank", trip: { consecutive: 1 } }
        const breaker = yield* SharedStore.circuitBreaker({ ...options, openFor: "1 hour" })
        yield* fail(breaker, "down")
        assert.include(yield* fail(breaker, "down"), { state: "Open" })
        yield* fail(yield* SharedStore.circuitBreaker({ ...options, openFor: 1 }), "recovering")

        const other = yield* peer(url, "bank")
        assert.strictEqual(yield* other.go(), "CircuitOpen")
        assert.strictEqual(yield* other.ended, "SIGKILL")
        const key = "recovering"
        assert.strictEqual((yield* breaker.state({ key }))._tag, "HalfOpen")
        yield* eventually(CircuitBreaker.protect(Effect.void, breaker, { key }))
        assert.strictEqual((yield* breaker.state({ key }))._tag, "Closed")
      }),
    ),
  )

  it.effect("a shared circuit loses no count, has one probe at a time, and ignores a late outcome", () =>
    onNewDatabase(() =>
      Effect.gen(function* () {
        const breaker = yield* SharedStore.circuitBreaker({
          name: "bank",
          trip: { rate: 1, window: 30, minimumCalls: 30 },
          openFor: Backoff.exponential(50, { factor: 1e5 }),
          storeTimeout: "1 minute",
        })
        const transitions = yield* reading(breaker.transitions, 3)
        /** Starts a call, waits until it is let in, and gives the way to make it succeed. */
        const begin = Effect.gen(function* () {
          const [entered, gate] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
          const work = Effect.andThen(Deferred.succeed(entered, undefined), Deferred.await(gate))
          const fiber = yield* start(eventually(CircuitBreaker.protect(work, breaker)))
          yield* Deferred.await(entered)
          return { fiber, finish: Effect.andThen(Deferred.succeed(gate, undefined), Fiber.join(fiber)) }
        })

        const late = yield* begin
        yield* Effect.replicateEffect(fail(breaker), 29, { concurrency: "unbounded" })
        assert.strictEqual((yield* breaker.state())._tag, "Closed")
        yield* fail(breaker)
        const probe = yield* begin
        yield* late.finish
        assert.include(yield* fail(breaker), { state: "HalfOpen" })
        yield* Fiber.interrupt(probe.fiber)
        assert.strictEqual(yield* fail(breaker), "down")
        const state = yield* breaker.state()
        assert.isAbove(state._tag === "Open" ? Duration.toMillis(state.retryAfter) : 0, 4e6)
        assert.deepStrictEqual(
          (yield* transitions).map((change) => change.to),
          ["Open", "HalfOpen", "Open"],
        )
      }),
    ),
  )
})
