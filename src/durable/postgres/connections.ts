// How the store's statements reach the server. Each has a deadline, and a connection that misses one is given up.
import type { PgClient } from "@effect/sql-pg/PgClient"
import type { PgConnection } from "@effect/sql-pg/PgConnection"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import type { SqlError } from "effect/sql/SqlError"
import { type Database, databaseOf, refail } from "../../sql/database.ts"
import { explain } from "../../tasks/sql/errors.ts"
import type { StorageError } from "../record/errors.ts"

export type Query = Database["query"]

/** How long the server has to answer a statement, in milliseconds. */
export const Deadline = Context.Reference("effect-flows/durable/Deadline", { defaultValue: () => 30_000 })

class Overdue extends Error {
  constructor(millis: number) {
    super(`The database did not answer within ${Duration.format(Duration.millis(Math.round(millis)))}`)
  }
}

export const isOverdue = (error: StorageError): boolean => error.cause instanceof Overdue

export const withDeadline = <A, R>(effect: Effect.Effect<A, StorageError, R>): Effect.Effect<A, StorageError, R> =>
  Effect.flatMap(Deadline, (duration) =>
    Effect.timeoutOrElse(effect, { duration, orElse: () => Effect.fail(refail(new Overdue(duration))) }),
  )

/** What a runner's statements are written for, whatever the database's defaults and however old its statistics. */
const settings = { jit: "off", enable_seqscan: "off", enable_bitmapscan: "off" }

export const settingsSql = (scope: "session" | "transaction", more?: Record<string, string>): string =>
  `SELECT ${Object.entries({ ...settings, ...more })
    .map(([name, value]) => `set_config('${name}', '${value}', ${scope === "transaction"})`)
    .join(", ")}`

/** How long a connection that is given up has to confirm that its statement was cancelled. */
const farewell = Duration.seconds(1)

/** One connection out of the pool, for one statement at a time. */
export class Lease {
  private readonly connection: Connection
  private readonly scope: Scope.Closeable
  private last: Fiber.Fiber<unknown, unknown> | undefined

  private constructor(connection: Connection, scope: Scope.Closeable) {
    this.connection = connection
    this.scope = scope
  }

  /** Only the wait for the connection can be interrupted, and only if `restore` lets it. The caller must `close` it. */
  static take(client: SqlClient, restore = Effect.interruptible): Effect.Effect<Lease, StorageError> {
    return Effect.suspend(() => {
      const scope = Scope.makeUnsafe()
      return restore(Scope.provide(client.reserve, scope)).pipe(
        Effect.onError(() => Scope.close(scope, Exit.void)),
        Effect.mapBoth({ onFailure: (error) => refail(explain(error)), onSuccess: (taken) => new Lease(taken, scope) }),
      )
    })
  }

  get isBusy(): boolean {
    return this.last !== undefined && this.last.pollUnsafe() === undefined
  }

  /** The caller does not wait for a statement that is cut off: on a silent connection that takes the driver seconds. */
  private send<A>(statement: Effect.Effect<A, SqlError>): Effect.Effect<A, StorageError> {
    return Effect.flatMap(Effect.forkDetach(statement, { startImmediately: true }), (fiber) => {
      this.last = fiber
      return withDeadline(Effect.mapError(Fiber.join(fiber), (error) => refail(explain(error))))
    })
  }

  readonly query: Query = (text, ...params) => this.send(this.connection.execute(text, params, undefined))

  /** Like `query`, with the runner's settings and at "read committed", all for this statement alone. */
  readonly queryWithSettings: Query = (text, ...params) => {
    const batch = this.connection.executeBatch!([
      ["SET transaction_isolation = 'read committed'", []],
      [settingsSql("transaction"), []],
      [text, params],
    ])
    return Effect.map(this.send(batch), (results) => results[2]!)
  }

  /** The driver's session, unless a pooler such as PgBouncer stands between, which gives out process ids of its own. */
  get session(): Effect.Effect<PgConnection | undefined, StorageError> {
    const session = (this.connection as { readonly connection?: PgConnection }).connection
    return Effect.map(this.queryWithSettings<{ pid: number }>("SELECT pg_backend_pid() AS pid"), ([row]) =>
      session?.processId === row!.pid ? session : undefined,
    )
  }

  /** Gives the connection back, after `lastWords`. The driver destroys one that still has a statement open. */
  close(lastWords?: string): Effect.Effect<void> {
    return Effect.suspend(() => {
      const giveBack = Scope.close(this.scope, Exit.void)
      if (!this.isBusy && lastWords === undefined) return giveBack
      const { connection, last } = this
      const tidy = Effect.andThen(
        last ? Fiber.interrupt(last) : Effect.void,
        lastWords ? connection.executeUnprepared(lastWords, [], undefined) : Effect.void,
      )
      return Effect.forkDetach(tidy).pipe(
        Effect.flatMap((fiber) => Effect.timeoutOption(Effect.interruptible(Fiber.await(fiber)), farewell)),
        Effect.andThen(giveBack),
      )
    })
  }
}

/** Sends each statement on a connection of the pool, outside any transaction of the caller's. */
export const throughPool =
  (client: SqlClient, how: "query" | "queryWithSettings"): Query =>
  <Row extends object>(...statement: Parameters<Query>) =>
    // No more interruptible than the caller, or a finalizer could send nothing once its fiber had been interrupted.
    Effect.uninterruptibleMask((restore) =>
      Effect.acquireUseRelease(
        Lease.take(client, restore),
        (lease) => restore(lease[how]<Row>(...statement)),
        (lease) => (lease.isBusy ? Effect.forkDetach(lease.close()) : lease.close()),
      ),
    )

/** The store's way to one database. */
export interface Connections extends Database {
  readonly client: SqlClient
  /** The most connections in the pool. 0 for a driver whose connections cannot be kept or replaced. */
  readonly poolSize: number
  /** Whether all of them are in use, and someone waits for one. */
  readonly isStarved: Effect.Effect<boolean>
}

export const connect = Effect.fnUntraced(function* (client: SqlClient): Effect.fn.Return<Connections, StorageError> {
  const database = databaseOf(client)
  const { poolStats } = client as Partial<Pick<PgClient, "poolStats">>
  const withoutPool = { ...database, client, poolSize: 0, isStarved: Effect.succeed(false) }
  // PGlite has one session, so a statement waits for as long as any transaction lasts.
  if (database.embedded) return withoutPool
  const joining: Query = (...statement) => withDeadline(database.query(...statement))
  if (poolStats === undefined) return { ...withoutPool, query: joining }

  const [defaults] = yield* joining<{ level: string }>(
    "SELECT current_setting('default_transaction_isolation') AS level",
  )
  const alone = throughPool(client, defaults!.level === "read committed" ? "query" : "queryWithSettings")
  const query: Query = (...statement) =>
    Effect.flatMap(database.inTransaction, (joins) => (joins ? joining : alone)(...statement))
  const isStarved = Effect.map(poolStats, ({ max, pending, used }) => used >= max && pending > 0)
  return { ...database, query, client, poolSize: (yield* poolStats).max, isStarved }
})
