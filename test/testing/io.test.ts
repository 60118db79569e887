import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import * as PgClient from "@effect/sql-pg/PgClient"
import { assert, it } from "@effect/vitest"
import { Deferred, Duration, Effect, Layer, Queue, Redacted } from "effect"
import { SqlClient } from "effect/sql"
import { Backoff, RateLimiter, Saga, Task, Workflow } from "effect-flows"
import { Simulation } from "effect-flows/testing"
import { freshDatabase } from "../support/postgres.ts"

const database = Layer.unwrap(Effect.map(freshDatabase, (url) => PgClient.layer({ url: Redacted.make(url) })))

/** A bank on loopback that takes a few real milliseconds to answer. */
const bank = Effect.gen(function* () {
  const charges = new Set<string>()
  const server = createServer((request, response) => {
    if (request.method === "PUT") charges.add(request.url!)
    else charges.delete(request.url!)
    setTimeout(() => response.end(), 5)
  })
  yield* Effect.acquireRelease(
    Effect.callback<void>((resume) => void server.listen(0, "127.0.0.1", () => resume(Effect.void))),
    () => Effect.sync(() => server.close().closeAllConnections()),
  )
  const { port } = server.address() as AddressInfo
  const call = (method: string, key: string) =>
    Effect.tryPromise(async (signal) => {
      const response = await fetch(`http://127.0.0.1:${port}/${encodeURIComponent(key)}`, { method, signal })
      await response.text()
    })
  return { charges, call }
})

// Far shorter than any real call takes.
const limits = { timeout: "1 nano", compensationTimeout: "1 nano", compensationRetry: { times: 2 } } as const

it.effect("steps on a real HTTP server and a real database are timed out only by an injected hang", () =>
  Effect.gen(function* () {
    const { call, charges } = yield* bank
    const sql = yield* SqlClient.SqlClient
    yield* sql`CREATE TABLE reservations (key text PRIMARY KEY)`
    const release = ({ idempotencyKey }: Saga.Failure) => sql`DELETE FROM reservations WHERE key = ${idempotencyKey}`
    const refund = ({ idempotencyKey }: Saga.Failure) => call("DELETE", idempotencyKey)
    const reserve = Effect.flatMap(Saga.idempotencyKey, (key) =>
      sql.withTransaction(sql`INSERT INTO reservations VALUES (${key}) ON CONFLICT DO NOTHING`),
    )
    const order = (isSafe: boolean) =>
      Saga.make("order", [
        Workflow.parallel("both", [
          Saga.step("reserve", reserve, {
            ...limits,
            compensate: (_, failure) => release(failure),
            compensateUnfinished: release,
          }),
          Saga.step(
            "charge",
            Effect.flatMap(Saga.idempotencyKey, (key) => call("PUT", key)),
            {
              ...limits,
              retry: isSafe ? { times: 1, schedule: Backoff.constant("1 hour") } : undefined,
              compensate: (_, failure) => refund(failure),
              compensateUnfinished: isSafe ? refund : undefined,
            },
          ),
        ]),
      ])
    const setup = (isSafe: boolean) =>
      Effect.gen(function* () {
        charges.clear()
        yield* sql`DELETE FROM reservations`
        return Simulation.scenario({
          workflow: order(isSafe),
          invariant: Effect.fnUntraced(function* ({ duration, faults, status }) {
            if (faults.length === 0) assert.deepStrictEqual([status, Duration.toMillis(duration)], ["Success", 0])
            const expected = status === "Success" ? 1 : 0
            assert.deepStrictEqual(
              [(yield* sql`SELECT * FROM reservations`).length, charges.size],
              [expected, expected],
            )
          }),
        })
      })

    const report = yield* Simulation.explore(setup(true), { maxFaults: 1, orderings: 3, patience: "1 hour" })
    assert.isAtLeast(report.runs, 39)
    const found = yield* Effect.flip(
      Simulation.explore(setup(false), { faults: ["hang"], orderings: 1, patience: "1 hour" }),
    )
    assert.instanceOf(found, Simulation.Violation)
    assert.deepStrictEqual(found.faults, [{ step: "order/both/charge", kind: "hang", when: "after" }])
  }).pipe(Effect.provide(database)),
)

const succeeds = (workflow: Effect.Effect<unknown, unknown>, limits?: Simulation.Limits) =>
  Simulation.explore(() => Simulation.scenario({ workflow, invariant: ({ status }) => status === "Success" }), {
    maxFaults: 0,
    ...limits,
  })

it.effect("nor is a step timed out whose I/O arrives through a Deferred or a Queue", () =>
  Effect.gen(function* () {
    const deferred = Effect.flatMap(Deferred.make<void>(), (done) => {
      setTimeout(() => Deferred.doneUnsafe(done, Effect.void), 20)
      return Deferred.await(done)
    })
    const queue = Effect.flatMap(Queue.unbounded<number>(), (queue) => {
      setTimeout(() => Queue.offerUnsafe(queue, 1), 20)
      return Queue.take(queue)
    })
    const steps = [deferred, queue].map((wait) => Task.make("wait", wait, { timeout: "1 nano" }))
    assert.strictEqual((yield* succeeds(Workflow.sequence("s", steps))).runs, 1)
  }),
)

it.effect("I/O that outlasts the patience counts as hung", () =>
  Effect.gen(function* () {
    const silent = Effect.promise(() => new Promise(() => {}))
    const limited = yield* Effect.flip(succeeds(Task.make("a", silent, { timeout: "1 day" }), { patience: 20 }))
    assert.include(limited.trace, "times out after 1d")
    assert.strictEqual((yield* Effect.flip(succeeds(Task.make("a", silent), { patience: 20 }))).reason, "NeverEnds")
  }),
)

it.effect("a fiber that the setup leaves waiting for I/O does not hold the clock", () =>
  Effect.gen(function* () {
    const setup = Effect.as(
      Effect.forkScoped(
        Effect.promise(() => new Promise(() => {})),
        { startImmediately: true },
      ),
      {
        workflow: Task.delay("1 hour"),
        invariant: () => true,
      },
    )
    assert.strictEqual((yield* Simulation.explore(setup, { patience: "1 day" })).runs, 1)
  }),
)

it.effect("a rate limiter holds the clock while it asks its store, and not while a timer is to bring the permit", () =>
  Effect.gen(function* () {
    const memory = yield* RateLimiter.fixedWindow({ limit: 1, per: "1 hour" })
    const twice = Task.make("direct", Effect.andThen(memory.acquire(), memory.acquire()))
    const answers = [0, 3_600_000, 0]
    const remote = yield* RateLimiter.custom({
      take: () => Effect.promise(() => new Promise<number>((resolve) => setTimeout(resolve, 10, answers.shift()!))),
    })
    const limited = RateLimiter.limit(Task.noop, remote)
    const workflow = Workflow.sequence("s", [twice, Workflow.timeout(limited, "1 nano"), limited])
    // If a wait for a timer were taken for I/O, this patience would outlast the test.
    yield* Simulation.explore(
      () => ({
        workflow,
        invariant: ({ duration, status }) => status === "Success" && Duration.toHours(duration) === 2,
      }),
      { maxFaults: 0, patience: "1 day" },
    )
  }),
)
