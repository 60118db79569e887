import { assert, expect } from "@effect/vitest"
import { Cause, Effect, Latch, Schema, Stream } from "effect"
import { SqlError } from "effect/sql"
import { TestClock } from "effect/testing"
import { Workflow } from "effect-flows"
import { Sql } from "effect-flows/tasks"
import { Boom, errorsOf, journal } from "../../support/runs.ts"
import { numbers, type Tests } from "../databases.ts"
import { failsWith } from "../support.ts"

const series = "SELECT generate_series(1, $1::int) n"
const schema = Schema.Struct({ n: Schema.Number })
const openCursors = Sql.query("SELECT name FROM pg_cursors WHERE name <> ''")

export const streams = (it: Tests, isServer: boolean) => {
  it.effect("rows come in order, a fetch at a time", () =>
    Effect.gen(function* () {
      for (const [count, sizes] of [
        [5, [2, 2, 1]],
        [4, [2, 2]],
        [0, []],
      ] as const) {
        const chunks = yield* Stream.runCollect(Stream.chunks(Sql.stream(series, [count], { fetchSize: 2, schema })))
        expect(chunks.map((chunk) => chunk.length)).toEqual(sizes)
        expect(chunks.flat()).toEqual(Array.from({ length: count }, (_, index) => ({ n: index + 1 })))
      }
      const small = Schema.Struct({ n: Schema.Literals([1, 2, 3]) })
      const misfit = Stream.runDrain(Sql.stream(series, [9], { fetchSize: 2, schema: small }))
      assert.strictEqual((yield* failsWith(Sql.SqlRowError, misfit)).row, 3)
      yield* failsWith(SqlError.SqlError, Stream.runDrain(Sql.stream("SELECT nothing")))
      assert.throws(() => Sql.stream(series, [], { fetchSize: 0 }), /"fetchSize"/)
    }),
  )

  it.effect("stopping early closes the cursor, and leaves a transaction usable", () =>
    Effect.gen(function* () {
      const { add, all } = yield* numbers
      const firstTwo = (count: number) => Stream.runCollect(Stream.take(Sql.stream(series, [count]), 2))
      for (let run = 0; run < 4; run++) assert.lengthOf(yield* firstTwo(5000), 2)
      expect(yield* openCursors).toEqual([])
      // Far more rows than could be read.
      const [rows, cursors] = yield* Sql.transaction("early", Effect.all([firstTwo(2e9), openCursors, add(1)]))
      expect([rows, cursors, yield* all]).toEqual([[{ n: 1 }, { n: 2 }], [], [1]])
    }),
  )

  it.effect("queries and transactions can be made per row, in a transaction or not", () =>
    Effect.gen(function* () {
      const { add, all, name } = yield* numbers
      const copy = Sql.forEachRow(series, [3], ({ n }) => Sql.transaction("one", add(n)), { schema, fetchSize: 2 })
      assert.strictEqual(yield* copy, 3)
      const again = Stream.runForEach(Sql.stream(`SELECT n FROM ${name}`, [], { schema, fetchSize: 2 }), ({ n }) =>
        add(n + 10),
      )
      yield* Sql.transaction("again", Effect.andThen(add(4), again))
      expect(yield* all).toEqual([1, 2, 3, 4, 11, 12, 13, 14])
    }),
  )

  it.effect("more streams than connections do not starve their own queries", () =>
    Effect.gen(function* () {
      const one = Sql.forEachRow(series, [3], () => Sql.query("SELECT 1"), { fetchSize: 1 })
      expect(yield* Effect.all([one, one, one, one], { concurrency: 4 })).toEqual([3, 3, 3, 3])
    }),
  )

  it.effect("more streams than connections can be nested or zipped, and one that fails harms no other", () =>
    Effect.gen(function* () {
      const two = Sql.stream(series, [2], { fetchSize: 1, schema })
      const nested = [two, two, two].reduce((outer, inner) => Stream.flatMap(outer, () => inner), two)
      const zipped = [two, two, two].reduce((left, right) => Stream.zipRight(left, right), two)
      const perRow = () =>
        Effect.all([
          Effect.flip(Stream.runDrain(Sql.stream("SELECT 1 / 0"))),
          Sql.transaction("t", Sql.query("SELECT 1")),
        ])
      assert.strictEqual(yield* Stream.runCount(nested), 16)
      expect(yield* Stream.runCollect(Stream.tap(zipped, perRow))).toEqual([{ n: 1 }, { n: 2 }])
      // Each connection of the pool is free again, and clean.
      const allBegun = yield* Latch.make(!isServer)
      let begun = 0
      const meet = Effect.suspend(() => (++begun === 3 ? allBegun.open : allBegun.await))
      const look = Sql.transaction("look", Effect.andThen(meet, openCursors))
      expect(yield* Effect.all([look, look, look], { concurrency: 3 })).toEqual([[], [], []])
    }),
  )

  it.effect("forEachRow stops at `while`, or at a failure whose path names the row", () =>
    Effect.gen(function* () {
      const { add, all } = yield* numbers
      assert.strictEqual(yield* Sql.forEachRow(series, [9], () => Effect.void, { schema, while: ({ n }) => n < 4 }), 3)
      const boom = new Boom({ code: 1 })
      const failing = Sql.forEachRow(series, [9], ({ n }) => (n === 3 ? Effect.fail(boom) : add(n)), {
        schema,
        name: "copy",
      })
      const result = yield* Workflow.execute(failing)
      expect([errorsOf(result.exit), result.failedStep, yield* all]).toEqual([[boom], "copy[2]", [1, 2]])
      assert.isTrue(
        Cause.isTimeoutError(yield* Effect.flip(Sql.forEachRow(series, [2], () => Effect.never, { timeout: 50 }))),
      )
      expect(yield* openCursors).toEqual([])
    }),
  )

  it.effect("what a row's handler acquires belongs to the caller's scope", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const each = Sql.forEachRow(series, [1], () => Effect.addFinalizer(() => note("released")))
      yield* Effect.scoped(Effect.andThen(each, note("after")))
      expect(entries).toEqual(["after", "released"])
    }),
  )

  if (!isServer) return

  it.effect("stopping in the middle of a fetch does not doom the transaction", () =>
    Effect.gen(function* () {
      const { add, all } = yield* numbers
      const slow = Sql.stream("SELECT pg_sleep(0.1 * generate_series(0, 2))", [], { fetchSize: 1 })
      // The test clock stands still, so the fetch has all the time that it needs.
      const first = Stream.runCollect(Stream.take(Stream.buffer(slow, { capacity: 2 }), 1))
      yield* Sql.transaction("early", Effect.all([Effect.provide(first, TestClock.layer()), add(1)]))
      expect(yield* all).toEqual([1])
    }),
  )

  it.effect("a timeout cancels a slow fetch or query on the server", () =>
    Effect.gen(function* () {
      const slow = "SELECT pg_sleep(600)"
      assert.isTrue(Cause.isTimeoutError(yield* Effect.flip(Stream.runDrain(Sql.stream(slow, [], { timeout: 200 })))))
      assert.isTrue(Cause.isTimeoutError(yield* Effect.flip(Sql.query(slow, [], { timeout: 200 }))))
      const sleepers = Sql.query(
        "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'",
      )
      expect(yield* Effect.repeat(sleepers, { until: (rows) => rows.length === 0, times: 2000 })).toEqual([])
    }),
  )
}
