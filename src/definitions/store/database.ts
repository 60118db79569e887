// The one place where the store meets `effect/sql`.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { SqlClient } from "effect/sql/SqlClient"
import { isSqlError } from "effect/sql/SqlError"
import { explained, transact, withClient } from "../../tasks/sql/transaction.ts"
import { StorageError } from "./errors.ts"

export interface Database {
  readonly query: <Row extends object = object>(
    text: string,
    ...params: ReadonlyArray<string | number | boolean | null>
  ) => Effect.Effect<ReadonlyArray<Row>, StorageError>
  /** Runs `effect` in a transaction, while no other change through a store is under way. */
  readonly change: <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E | StorageError, R>
}

/** The service that `DefinitionStore.layer` provides. */
export class DefinitionStore extends Context.Service<DefinitionStore, Database>()("effect-flows/DefinitionStore") {}

export const connect: Effect.Effect<Database, never, SqlClient> = SqlClient.useSync((client) => {
  const plain = client.withoutTransforms()
  const joined = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
    withClient(() => effect).pipe(
      Effect.provideService(SqlClient, client),
      Effect.mapError((error) => (isSqlError(error) ? new StorageError({ cause: error }) : error) as never),
    )
  const query = <Row extends object>(text: string, ...params: ReadonlyArray<unknown>) =>
    joined(explained(plain.unsafe<Row>(text, params)))
  const lock = query(`SELECT pg_advisory_xact_lock(hashtext('effect_flows_definitions'))::text`)
  // At a stricter level, a change would not see the one that it waited for.
  return { query, change: (effect) => joined(transact(client, Effect.andThen(lock, effect), "read committed")) }
})
