import { spawn } from "node:child_process"
import { once } from "node:events"
import { join } from "node:path"
import { assert, expect, layer } from "@effect/vitest"
import { Effect, Fiber, Layer, Schedule } from "effect"
import { SqlError } from "effect/sql"
import { TestClock } from "effect/testing"
import { Database, NodeFlows } from "effect-flows/node"
import { Sql } from "effect-flows/tasks"
import { ownServer } from "../support/postgres.ts"
import { numbers } from "../tasks/databases.ts"
import { failsWith, settings, tempFolder } from "../tasks/support.ts"

const using = (env: Record<string, string>, options?: Database.Options) =>
  Effect.provide(Layer.provide(Database.layer(options), settings(env)))

/** Opens a database in another process, and gives what that says first. */
const openElsewhere = Effect.fnUntraced(function* (env: Record<string, string>, ...args: Array<string>) {
  const child = spawn(process.execPath, ["--liftoff-only", join(import.meta.dirname, "open-database.ts"), ...args], {
    env,
    stdio: ["ignore", "pipe", "inherit"],
  })
  const exited = once(child, "exit")
  const kill = Effect.promise(() => (child.kill("SIGKILL"), exited))
  yield* Effect.addFinalizer(() => kill)
  return { kill, pid: child.pid, said: String(yield* Effect.promise(() => once(child.stdout, "data"))).trim() }
})

layer(NodeFlows.layer, { excludeTestServices: true })("Database.layer", (it) => {
  it.effect(
    "a directory keeps its data, and is open in one process at a time",
    () =>
      Effect.gen(function* () {
        const dataDir = join(yield* tempFolder, "a", "data")
        const other = yield* openElsewhere({ DATABASE_DIR: dataDir })
        assert.strictEqual(other.said, "open")
        const open = using({}, { dataDir })
        const refused = yield* failsWith(Database.DatabaseError, open(Effect.void))
        assert.strictEqual(refused.message, `The database in ${dataDir} is open in process ${other.pid}`)
        yield* other.kill
        const second = failsWith(Database.DatabaseError, using({}, { dataDir })(Effect.void))
        yield* open(Effect.andThen(Sql.update("CREATE TABLE kept AS SELECT 1 n"), second))
        expect(yield* using({ DATABASE_DIR: dataDir })(Sql.query("TABLE kept"))).toEqual([{ n: 1 }])
      }),
    180_000,
  )

  it.effect("a driver is loaded only when it is used, and a missing one says what to install", () =>
    Effect.gen(function* () {
      const server = { DATABASE_URL: "postgres://nobody@127.0.0.1/unused" }
      const [noLite, noServer, unused] = yield* Effect.all(
        [
          openElsewhere({}, "@effect/sql-pglite"),
          openElsewhere(server, "@effect/sql-pg"),
          openElsewhere(server, "@effect/sql-pglite"),
        ],
        { concurrency: 3 },
      )
      assert.include(noLite.said, "`npm install @effect/sql-pglite`")
      assert.include(noServer.said, "`npm install @effect/sql-pg`")
      assert.strictEqual(unused.said, "open")
    }),
  )

  it.effect("a bad setting is refused by name, without its value", () =>
    Effect.gen(function* () {
      const problem = (env: Record<string, string>) =>
        Effect.map(Effect.flip(using(env)(Effect.void)), (error) => error.message)
      assert.strictEqual(
        yield* problem({ DATABASE_URL: "mysql://a:hush@127.0.0.1" }),
        "DATABASE_URL must start with postgres://",
      )
      assert.notInclude(yield* problem({ DATABASE_URL: "postgres://a:hush@[broken" }), "hush")
      assert.include(
        yield* problem({ DATABASE_URL: "postgres://127.0.0.1", DATABASE_POOL_SIZE: "0" }),
        "DATABASE_POOL_SIZE",
      )
      assert.include(yield* problem({ DATABASE_DIR: import.meta.filename }), "Cannot keep a database in")
      assert.throws(() => Database.layer({ poolSize: 0 }), /"poolSize"/)
    }),
  )

  it.effect("the pool has the size that is set, and recovers from restarts of the server", () =>
    Effect.gen(function* () {
      const server = yield* ownServer
      const restart = Effect.andThen(server.stop, server.start)
      const pid = Effect.map(Sql.query("SELECT pg_backend_pid() pid, pg_sleep(0.02)"), ([row]) => row!["pid"])
      yield* using({ DATABASE_URL: server.url, DATABASE_POOL_SIZE: "1" })(
        Effect.gen(function* () {
          assert.strictEqual(new Set(yield* Effect.all([pid, pid, pid], { concurrency: 3 })).size, 1)
          const { add, all } = yield* numbers
          yield* Sql.forEachRow("SELECT generate_series(1, 2)", [], (_, index) => add(index), { fetchSize: 1 })
          yield* restart
          expect(yield* all).toEqual([0, 1])

          const running = yield* Effect.forkChild(failsWith(SqlError.SqlError, Sql.query("SELECT pg_sleep(600)")))
          yield* Effect.andThen(Effect.sleep(100), restart)
          assert.isTrue((yield* Fiber.join(running)).isRetryable)

          let runs = 0
          const body = Effect.all([add(2), Effect.suspend(() => (++runs === 1 ? restart : Effect.void)), add(3)])
          yield* Sql.transaction("t", body, {
            retry: { while: (error) => error.isRetryable, schedule: Schedule.recurs(3) },
          })
          expect([runs, yield* all]).toEqual([2, [0, 1, 2, 3]])
        }),
      )

      const slowly = Sql.forEachRow("SELECT generate_series(1, 3)", [], () => TestClock.adjust("5 minutes"), {
        fetchSize: 1,
      })
      const inPoolOfOne = using({ DATABASE_URL: server.url, DATABASE_POOL_SIZE: "1" })(slowly)
      assert.strictEqual(yield* Effect.provide(inPoolOfOne, TestClock.layer()), 3)

      // The outer cursor still holds the connection that the two share when that is lost.
      const drop = Sql.query("SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE query LIKE 'FETCH %'")
      const inner = Sql.forEachRow("SELECT 1", [], () => Effect.void, {
        retry: { times: 1, while: (error) => error.isRetryable },
      })
      const outer = Sql.forEachRow("SELECT 1", [], () => Effect.andThen(drop, inner))
      assert.strictEqual(yield* using({ DATABASE_URL: server.url, DATABASE_POOL_SIZE: "2" })(outer), 1)
    }),
  )
})
