// The connections that the runners on one pool keep to themselves, so that tasks which fill the pool cannot starve them.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Latch from "effect/Latch"
import * as Queue from "effect/Queue"
import * as Scope from "effect/Scope"
import type { SqlClient } from "effect/sql/SqlClient"
import { refail } from "../../sql/database.ts"
import { type Connections, Deadline, Lease, type Query, settingsSql, throughPool } from "./connections.ts"

interface Line {
  readonly query: Query
  readonly lease: Lease
  /** Gives the connection up, and has another opened. */
  readonly drop: () => void
}

const ofSession = { default_transaction_isolation: "read committed", plan_cache_mode: "force_generic_plan" }

const resetSql = `SELECT set_config(name, NULL, false) FROM unnest(ARRAY['jit', 'enable_seqscan', 'enable_bitmapscan',
  'default_transaction_isolation', 'plan_cache_mode']) AS name`

/** Keeps one connection in `idle` until it is dropped. */
const keepOne = (client: SqlClient, idle: Queue.Queue<Line>) => {
  let lastWords: string | undefined
  const serve = Effect.fnUntraced(function* (lease: Lease) {
    // Behind a pooler, a setting of the session would stay with a connection that others use.
    const isDirect = (yield* lease.session) !== undefined
    lastWords = isDirect ? resetSql : undefined
    if (isDirect) yield* lease.query(settingsSql("session", ofSession))
    const dropped = Latch.makeUnsafe()
    const query = isDirect ? lease.query : lease.queryWithSettings
    yield* Queue.offer(idle, { query, lease, drop: () => dropped.openUnsafe() })
    yield* dropped.await
  })
  return Effect.acquireUseRelease(Lease.take(client), serve, (lease, exit) =>
    Exit.hasInterrupts(exit) ? lease.close(lastWords) : Effect.forkDetach(lease.close(lastWords)),
  )
}

/** Its failure does not count as overdue. If it did, an outage would leave every statement with a deadline of minutes. */
const awaitLine = (idle: Queue.Queue<Line>) =>
  Effect.flatMap(Deadline, (millis) => {
    const duration = Duration.millis(Math.round(millis))
    const orElse = () => Effect.fail(refail(new Error(`No connection was free within ${Duration.format(duration)}`)))
    return Effect.timeoutOrElse(Effect.interruptible(Queue.take(idle)), { duration, orElse })
  })

const onLine =
  (idle: Queue.Queue<Line>): Query =>
  <Row extends object>(...statement: Parameters<Query>) => {
    const settle = (line: Line, exit: Exit.Exit<unknown, unknown>) => {
      if (Exit.isSuccess(exit)) return Queue.offer(idle, line)
      if (line.lease.isBusy) return Effect.sync(line.drop)
      // The statement may have been at fault, and a full pool would be slow to give another connection.
      const probe = Effect.matchEffect(line.query("SELECT 1"), {
        onSuccess: () => Queue.offer(idle, line),
        onFailure: () => Effect.sync(line.drop),
      })
      return Effect.forkDetach(probe)
    }
    const take = Effect.flatMap(Queue.poll(idle), (line) =>
      line._tag === "Some" ? Effect.succeed(line.value) : awaitLine(idle),
    )
    return Effect.acquireUseRelease(take, (line) => line.query<Row>(...statement), settle)
  }

const kept = new WeakMap<
  SqlClient,
  { readonly idle: Queue.Queue<Line>; readonly scope: Scope.Closeable; users: number }
>()

/** Whether a runner works on this pool. */
export const hasLines = (client: SqlClient): boolean => kept.has(client)

/** A way to the database for a runner's own statements, until the scope closes. `deadline` is for opening a connection. */
export const keepLines = Effect.fnUntraced(function* ({ client, poolSize, query }: Connections, deadline: number) {
  if (poolSize === 0) return query
  if (poolSize === 1) {
    yield* Effect.logWarning(
      "This runner's pool is too small: with one connection, a task that holds it stops the runner, which then loses its runs. Give it a poolSize of at least 2",
    )
    return throughPool(client, "queryWithSettings")
  }
  const fresh = { idle: yield* Queue.unbounded<Line>(), scope: Scope.makeUnsafe("parallel"), users: 0 }
  const lines = kept.get(client) ?? fresh
  kept.set(client, lines)
  lines.users++
  yield* Effect.addFinalizer(() => {
    if (--lines.users > 0) return Effect.void
    kept.delete(client)
    return Scope.close(lines.scope, Exit.void)
  })
  if (lines === fresh) {
    const keep = Effect.suspend(() => keepOne(client, lines.idle)).pipe(
      Effect.provideService(Deadline, deadline),
      Effect.catch((error) => Effect.andThen(Effect.logDebug(error.message), Effect.sleep("250 millis"))),
      Effect.forever,
      Effect.interruptible,
    )
    // With two, the runner goes on while one is silent.
    for (let count = poolSize >= 4 ? 2 : 1; count > 0; count--) yield* Effect.forkIn(keep, lines.scope)
  }
  return onLine(lines.idle)
}, Effect.uninterruptible)
