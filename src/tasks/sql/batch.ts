import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import { countOf, type Params, raw, type RawResult } from "./statement.ts"
import { explained, levelOf, transact } from "./transaction.ts"

/** The connection of `@effect/sql-pg`. `SqlClient.batch` sends through it too, but drops the counts. */
interface Pipelining {
  readonly batch: (
    statements: ReadonlyArray<{ readonly sql: string; readonly params: Params }>,
  ) => Effect.Effect<ReadonlyArray<RawResult>, SqlError>
}

const rowsPerTrip = 1000

const pipeliningOf = (connection: unknown): Pipelining | undefined =>
  Predicate.hasProperty(connection, "connection") && Predicate.hasProperty(connection.connection, "batch")
    ? (connection.connection as Pipelining)
    : undefined

/** Runs `sql` once for each row, all or nothing, in as few round trips as the driver allows. */
export const runBatch = (
  client: SqlClient,
  sql: string,
  rows: ReadonlyArray<Params>,
): Effect.Effect<ReadonlyArray<number>, SqlError> => {
  const send = Effect.withFiber(({ context }) => {
    const connection = pipeliningOf(levelOf(client, context)?.[0])
    if (connection === undefined)
      return Effect.forEach(rows, (params) => Effect.map(raw(client, { text: sql, params }), countOf))
    const trip = (rows: ReadonlyArray<Params>) =>
      Effect.map(connection.batch(rows.map((params) => ({ sql, params }))), (results) => results.map(countOf))
    return Effect.map(Effect.forEach(Arr.chunksOf(rows, rowsPerTrip), trip), Arr.flatten)
  })
  return transact(client, explained(send))
}
