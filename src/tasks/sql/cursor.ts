// Rows through a cursor. The drivers' own streams buffer everything, or hang when a query is made per row.
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Pool from "effect/Pool"
import type * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import { type Compiled, decodeRows, type Params, type Row, type SqlRowError } from "./statement.ts"
import { atLevel, explained, inTurn, placeOf } from "./transaction.ts"

export interface CursorOptions {
  readonly fetchSize: number
  readonly schema: Schema.Codec<unknown, unknown> | undefined
  /** The limit for each wait for the database. */
  readonly timeout: Duration.Duration | undefined
}

let cursors = 0
const seats = new WeakMap<SqlClient, Semaphore.Semaphore>()

/**
 * A connection for the cursor alone, in a transaction. Cursors leave one connection of the pool free, or the queries
 * made per row would wait for ever; with only one in all, there is none to give.
 */
const ownConnection = Effect.fnUntraced(function* (client: SqlClient) {
  const stats = (client as { readonly poolStats?: Effect.Effect<Pool.Stats> }).poolStats
  const poolSize = stats === undefined ? 1 : (yield* stats).max
  if (poolSize === 1) return undefined
  if (!seats.has(client)) seats.set(client, Semaphore.makeUnsafe(poolSize - 1))
  yield* seats.get(client)!.takeScoped(1)
  const connection = yield* client.reserve
  const control = (text: string) => connection.executeUnprepared(text, [], undefined)
  yield* Effect.acquireRelease(control("BEGIN READ ONLY"), () => Effect.ignore(control("ROLLBACK")))
  return [connection, 0] as const
}, explained)

/** Opens a cursor for the life of the scope, and gives the effect that fetches from it: no rows means the end. */
export const openCursor = Effect.fnUntraced(function* (
  statement: Compiled,
  { fetchSize, schema, timeout }: CursorOptions,
): Effect.fn.Return<
  Effect.Effect<ReadonlyArray<unknown>, SqlError | SqlRowError | Cause.TimeoutError>,
  SqlError | Cause.TimeoutError,
  SqlClient | Scope.Scope
> {
  const limited = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E | Cause.TimeoutError, R> =>
    timeout === undefined
      ? effect
      : Effect.timeoutOrElse(effect, {
          duration: timeout,
          orElse: () => Effect.fail(new Cause.TimeoutError(`Sql.stream got no rows for ${Duration.format(timeout)}`)),
        })
  const client = yield* SqlClient
  const level = placeOf(client, yield* Effect.context()).level ?? (yield* limited(ownConnection(client)))
  const run = (text: string, params?: Params) =>
    inTurn(level, atLevel(client, level, explained(client.unsafe<Row>(text, params).unprepared)))

  const name = `effect_flows_${++cursors}`
  // Outside a transaction, only a held cursor outlives the statement that declares it.
  const declare = `DECLARE ${name} NO SCROLL CURSOR ${level === undefined ? "WITH HOLD " : ""}FOR ${statement.text}`
  // It fails only where the cursor is gone or never was. In a transaction, that would abort it.
  let isDeclared = level === undefined
  yield* Effect.addFinalizer(() => (isDeclared ? Effect.ignore(run(`CLOSE ${name}`)) : Effect.void))
  yield* limited(run(declare, statement.params))
  isDeclared = true

  const fetch = limited(run(`FETCH ${fetchSize} FROM ${name}`))
  let fetched = 0
  let isDone = false
  return Effect.suspend(() =>
    isDone
      ? Effect.succeed([])
      : Effect.flatMap(fetch, (rows) => {
          const offset = fetched
          fetched += rows.length
          isDone = rows.length < fetchSize
          return schema === undefined ? Effect.succeed(rows) : decodeRows(schema, rows, offset)
        }),
  )
})
