// Which connection a cursor uses outside a transaction. No cursor waits for another to end, since streams that are nested
// or zipped would wait for ever, and one connection of the pool is always left for the statements made per row.
import * as Effect from "effect/Effect"
import type * as Pool from "effect/Pool"
import * as RcRef from "effect/RcRef"
import * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import { explained, type Level } from "./transaction.ts"

export interface CursorConnection {
  /** Nothing for the only connection that the client has. */
  readonly level: Level | undefined
  /** `own` has a read-only transaction for this cursor alone. `shared` has none, so the cursor must be held. */
  readonly kind: "own" | "shared"
  /** Keeps later cursors off a connection that was lost. */
  readonly onLost: Effect.Effect<void>
}

interface Cursors {
  /** How many have a connection of their own. */
  owners: number
  readonly shared: RcRef.RcRef<CursorConnection, SqlError>
}

const cursorsOf = new WeakMap<SqlClient, Cursors>()

const makeCursors = (client: SqlClient): Cursors => {
  const acquire = Effect.map(client.reserve, (connection): CursorConnection => {
    let isLost = false
    const onLost = Effect.suspend(() => (isLost ? Effect.void : ((isLost = true), RcRef.invalidate(shared))))
    return { level: [connection, 0], kind: "shared", onLost }
  })
  // The scope is never closed: the last cursor to end gives the connection back.
  const shared: Cursors["shared"] = Effect.runSync(Scope.provide(RcRef.make({ acquire }), Scope.makeUnsafe()))
  return { owners: 0, shared }
}

export const cursorConnection = Effect.fnUntraced(function* (
  client: SqlClient,
): Effect.fn.Return<CursorConnection, SqlError, Scope.Scope> {
  const stats = (client as { readonly poolStats?: Effect.Effect<Pool.Stats> }).poolStats
  const poolSize = stats === undefined ? 1 : (yield* stats).max
  if (poolSize === 1) return { level: undefined, kind: "shared", onLost: Effect.void }
  if (!cursorsOf.has(client)) cursorsOf.set(client, makeCursors(client))
  const cursors = cursorsOf.get(client)!
  const isOwner = yield* Effect.acquireRelease(
    Effect.sync(() => cursors.owners < poolSize - 2 && ++cursors.owners > 0),
    (isOwner) => Effect.sync(() => isOwner && cursors.owners--),
  )
  if (!isOwner) return yield* RcRef.get(cursors.shared)
  const connection = yield* client.reserve
  const control = (text: string) => connection.executeUnprepared(text, [], undefined)
  yield* Effect.acquireRelease(control("BEGIN READ ONLY"), () => Effect.ignore(control("ROLLBACK")))
  return { level: [connection, 0], kind: "own", onLost: Effect.void }
}, explained)
