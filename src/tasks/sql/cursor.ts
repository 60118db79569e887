// Rows through a cursor. The drivers' own streams buffer everything, or hang when a query is made per row.
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import { cursorConnection } from "./cursorConnection.ts"
import { type Compiled, decodeRows, type Params, type Row, type SqlRowError } from "./statement.ts"
import { asConnectionLost, atLevel, explained, inTurn, placeOf } from "./transaction.ts"

export interface CursorOptions {
  readonly fetchSize: number
  readonly schema: Schema.Codec<unknown, unknown> | undefined
  /** The limit for each wait for the database. */
  readonly timeout: Duration.Duration | undefined
}

let cursors = 0

/**
 * To interrupt a statement cancels it, which dooms its transaction and may cost the connection. Where those are not the
 * cursor's alone, a stream that stops early gives its last statement a moment to finish.
 */
const patiently = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.acquireUseRelease(Effect.forkDetach(effect), Fiber.join, (fiber) =>
    fiber.pollUnsafe() === undefined
      ? Effect.andThen(Effect.timeoutOption(Fiber.await(fiber), "1 second"), Fiber.interrupt(fiber))
      : Effect.void,
  )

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
  const transaction = placeOf(client, yield* Effect.context()).level
  const connection = transaction === undefined ? yield* limited(cursorConnection(client)) : undefined
  const level = transaction ?? connection?.level
  const send = (text: string, params?: Params) => {
    const rows = inTurn(level, atLevel(client, level, explained(client.unsafe<Row>(text, params).unprepared)))
    if (connection === undefined) return rows
    return Effect.tapError(
      Effect.mapError(rows, (error) => asConnectionLost(error, "stream")),
      ({ reason }) => (reason._tag === "ConnectionError" ? connection.onLost : Effect.void),
    )
  }
  const run = (text: string, params?: Params) =>
    connection?.kind === "own" ? limited(send(text, params)) : patiently(limited(send(text, params)))

  const name = `effect_flows_${++cursors}`
  // Outside a transaction, only a held cursor outlives the statement that declares it.
  const isHeld = connection?.kind === "shared"
  // It fails only where the cursor is gone or never was. In a transaction, that would abort it.
  let isDeclared = isHeld
  yield* Effect.addFinalizer(() => (isDeclared ? Effect.ignore(send(`CLOSE ${name}`)) : Effect.void))
  yield* run(`DECLARE ${name} NO SCROLL CURSOR ${isHeld ? "WITH HOLD " : ""}FOR ${statement.text}`, statement.params)
  isDeclared = true

  const fetch = run(`FETCH ${fetchSize} FROM ${name}`)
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
