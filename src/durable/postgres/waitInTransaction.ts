// A transaction that awaits a run holds a connection meanwhile, and such transactions may come to hold them all.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { refail } from "../../sql/database.ts"
import { RunNotFound, type StorageError } from "../record/errors.ts"
import { isActive } from "../record/status.ts"
import type { Ended } from "../store/store.ts"
import { type Connections, Deadline, Lease } from "./connections.ts"
import { hasLines } from "./lines.ts"

// A row that can be seen, and whose writer has not committed, is the transaction's own. A savepoint has an id of its own,
// after that of its transaction. `xmin` is the last 32 bits of an id, and the status of an id that is too new is an error.
const stateSql = `
  SELECT name, version, status, outcome,
    current_setting('transaction_isolation') IN ('read committed', 'read uncommitted') AS "seesCommits",
    CASE WHEN later IS NULL OR later >= 2 ^ 31 THEN false
      WHEN own + later < txid_snapshot_xmax(txid_current_snapshot()) THEN txid_status(own + later) = 'in progress'
      ELSE true END AS "isOwnChange"
  FROM txid_current_if_assigned() AS own LEFT JOIN effect_flows_runs AS runs ON id = $1,
    LATERAL (SELECT (runs.xmin::text::bigint - own) & 4294967295 AS later) AS ids`

type State = (Ended | { readonly status: null }) & { readonly seesCommits: boolean; readonly isOwnChange: boolean }

const uncommitted =
  "no runner sees what the transaction has done until it commits. Use Durable.start inside it, and Durable.await after it"
const onlyConnection = "it has the only connection. The run goes on. Await it outside the transaction"
const exhausted =
  "no connection of its pool has come free, and the wait or the run's tasks may need one. The run goes on. Await it outside the transaction, or raise poolSize"

/** Never a `RunNotFound`, on which a caller might start the run's work again. */
const refusal = (runId: string, why: string) =>
  refail(new Error(`Run ${JSON.stringify(runId)} cannot be awaited inside this transaction: ${why}`))

const pollInterval = Duration.millis(200)

/** What the wait ends with, if the state settles that. */
const endOf = (runId: string, state: State | undefined): Effect.Effect<Ended, RunNotFound> | undefined => {
  if (state === undefined) return undefined
  if (state.status === null) return state.seesCommits ? new RunNotFound({ runId }) : undefined
  const { name, outcome, status, version } = state
  return isActive(status) ? undefined : Effect.succeed({ name, version, status, outcome })
}

/** `wait` is the usual wait, which needs a connection of the pool or of a runner. */
export const waitInTransaction = Effect.fnUntraced(function* (
  pool: Connections,
  runId: string,
  wait: Effect.Effect<Ended, RunNotFound>,
): Effect.fn.Return<Ended, RunNotFound | StorageError> {
  // To interrupt a statement would abort the caller's transaction.
  const read = Effect.uninterruptible(
    Effect.match(pool.query<State>(stateSql, runId), { onSuccess: ([state]) => state, onFailure: () => undefined }),
  )
  const first = yield* read
  const ended = endOf(runId, first)
  if (ended !== undefined) return yield* ended
  if (first?.isOwnChange) return yield* refusal(runId, uncommitted)
  if (pool.embedded || pool.poolSize === 1) return yield* refusal(runId, onlyConnection)

  const whenStarved = Effect.repeat(Effect.delay(pool.isStarved, pollInterval), { until: (isStarved) => isStarved })
  const pollInside = Effect.gen(function* () {
    while (true) {
      const end = endOf(runId, yield* Effect.andThen(whenStarved, read))
      if (end !== undefined) return yield* end
    }
  })
  const patience = (yield* Deadline) / 3
  const borrow = Effect.acquireUseRelease(
    Lease.take(pool.client),
    () => Effect.void,
    (lease) => lease.close(),
  )
  const giveUp = whenStarved.pipe(
    Effect.andThen(
      Effect.timeoutOrElse(Effect.ignore(borrow), { duration: patience, orElse: () => refusal(runId, exhausted) }),
    ),
    Effect.forever,
  )
  const seesEnd = first?.seesCommits === true
  const needsPool = !seesEnd || hasLines(pool.client)
  return yield* Effect.raceAllFirst([wait, seesEnd ? pollInside : Effect.never, needsPool ? giveUp : Effect.never])
})
