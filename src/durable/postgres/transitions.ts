// The changes of a run that both clients and runners make.
import * as Effect from "effect/Effect"
import { texts, time } from "../../sql/database.ts"
import type { RetryPlan } from "../record/entries.ts"
import { currentRules } from "../record/rules.ts"
import { keysKeptFor } from "../store/journal.ts"
import type { Query } from "./connections.ts"
import { laneSql } from "./shards.ts"

/** SQL for the time since when a run is due, if it becomes so now. A cancellation goes ahead of all else. */
export const dueNowSql = `CASE WHEN runs.cancel THEN '-infinity' ELSE now() END`

const endsSql = `(new.status IN ('Success', 'Failed', 'Cancelled', 'RollbackIncomplete'))`

/** The successor of a run that was replaced must not start on what that has left behind. */
const keepsSlotSql = `(new.status = 'RollbackIncomplete' AND runs.cancel_reason IS NOT NULL)`

/**
 * Leaves runs with no runner: pending, waiting or stopped. Every run that stops does so here. `source` names rows that
 * are locked, each with the fields of a `Release`, the `crashes` to keep, the `reason` of a cancellation, and how much news had been `seen`. Only a
 * cancellation settles a run that has never been claimed.
 */
export const settleSql = (source: string): string => `
  UPDATE effect_flows_runs AS runs
  SET status = new.status, waiting = new.waiting, outcome = new.outcome, retry = new.retry, crashes = new.crashes,
    ended_at = ${time(`new."completedAt"`)}, epoch = runs.epoch + 1, owner = NULL, queued_at = NULL,
    due_at = CASE WHEN new.status = 'Pending' OR (new.status = 'Waiting' AND runs.news > new.seen) THEN ${dueNowSql} END,
    wake_at = CASE WHEN new.status = 'Waiting' AND runs.news <= new.seen THEN ${time(`new."wakeAt"`)} END,
    cancel = runs.cancel OR runs.epoch = 0, cancel_reason = coalesce(runs.cancel_reason, new.reason),
    is_untold = runs.is_untold OR (${endsSql} AND runs.parent IS NOT NULL AND NOT runs.is_detached),
    slot = CASE WHEN NOT ${endsSql} OR ${keepsSlotSql} THEN runs.slot WHEN runs.slot = 'held' THEN 'freed' END,
    expires_at = CASE WHEN new.status IN ('Success', 'Failed', 'Cancelled') THEN ${time(`(new."completedAt" + runs.retention)`)} END
  FROM ${source} AS new WHERE runs.id = ANY(ARRAY(SELECT id FROM ${source})) AND runs.id = new.id
  RETURNING runs.id, runs.due_at IS NOT NULL AS "isDue", runs.is_untold OR runs.slot = 'freed' AS "leavesChores"`

/** Who is to hear of a change: the run's runner, or else its lane, or else those who await it. */
export interface Told {
  readonly id: string | null
  readonly owner: string | null
  readonly lane: string | null
}

/**
 * Counts news for the runs in `source`, and gives a `Told` for each. For one that a runner holds, `due_at` only says that
 * there has been some. One that has not begun, or waits for a slot, stays as it is.
 */
export const tellSql = (source: string, since: string, more = ""): string => `
  UPDATE effect_flows_runs AS runs
  SET news = news + 1, wake_at = CASE WHEN runs.epoch = 0 THEN wake_at END, due_at = CASE
    WHEN runs.status IN ('Pending', 'Running', 'Waiting') AND runs.epoch > 0 AND coalesce(slot, 'held') = 'held' THEN least(due_at, ${since})
  END${more}
  FROM ${source} AS source WHERE runs.id = ANY(ARRAY(SELECT id FROM ${source})) AND runs.id = source.id
  RETURNING runs.id, owner::text, ${laneSql} AS lane`

/**
 * Parts of a WITH that cancel the locked runs in `source`, each with its `epoch` and a `reason`. `cancelled` has a `Told`
 * for each. A run that never began has nothing to roll back, and needs no runner.
 */
export const cancellingSql = (source: string, now: string): string => `
  unbegun AS (
    SELECT id, 'Cancelled' AS status, NULL AS waiting, NULL::float8 AS "wakeAt", NULL AS outcome, NULL AS retry,
      ${now}::float8 AS "completedAt", 0 AS crashes, 0 AS seen, reason FROM ${source} WHERE epoch = 0
  ), begun AS (SELECT id, reason FROM ${source} WHERE epoch > 0),
  ended AS (${settleSql("unbegun")}),
  asked AS (${tellSql("begun", "'-infinity'", ", cancel = true, cancel_reason = coalesce(cancel_reason, reason)")}),
  cancelled AS (SELECT * FROM asked UNION ALL SELECT id, NULL, NULL FROM ended)`

const isForgottenSql = `(seq = ANY(${texts("$4")}::int[]) OR (kind = 'Cancel' AND ($6 OR turn >= $5::int) IS TRUE))`

const reopenSql = `
  WITH run AS (
    UPDATE effect_flows_runs AS runs
    SET status = 'Pending', outcome = NULL, retry = NULL, ended_at = NULL, restarts = coalesce($3, restarts),
      cancel = cancel AND NOT $6::boolean, epoch = epoch + 1, owner = NULL, news = news + 1, crashes = 0, expires_at = NULL,
      cancel_reason = CASE WHEN NOT $6::boolean THEN cancel_reason END, is_untold = false,
      due_at = CASE WHEN queue_key IS NULL OR slot = 'held' THEN now() END,
      slot = CASE WHEN slot = 'held' THEN slot WHEN queue_key IS NOT NULL THEN 'arriving' END,
      replan = replan AND $7::boolean
    WHERE id = $1 AND epoch = $2::int RETURNING ${laneSql} AS lane
  ), forgotten AS (
    DELETE FROM effect_flows_steps WHERE run_id = $1 AND EXISTS (SELECT FROM run) AND ${isForgottenSql}
  ), unordered AS (
    UPDATE effect_flows_steps SET turn = NULL
    WHERE run_id = $1 AND EXISTS (SELECT FROM run) AND turn >= $5::int AND NOT ${isForgottenSql}
  )
  SELECT lane FROM run`

interface Reopening {
  readonly id: string
  readonly epoch: number
  /** The `RetryPlan`, as text. */
  readonly retry: string | null
  readonly hasFailed: boolean
  /** The plan comes from the replay that `upgrade.ts` asked for. */
  readonly isReplanned: boolean
}

/** Makes a run due again by its plan, and gives its lane. Gives nothing if its epoch has changed. */
export const reopen = (query: Query, { epoch, hasFailed, id, isReplanned, retry }: Reopening) => {
  const plan = retry === null ? undefined : (JSON.parse(retry) as RetryPlan)
  const restarts = plan === undefined ? null : JSON.stringify(plan.restarts)
  const params = [id, epoch, restarts, JSON.stringify(plan?.forget ?? []), plan?.fromTurn ?? null]
  return Effect.map(query<{ lane: string }>(reopenSql, ...params, hasFailed, !isReplanned), ([run]) => run?.lane)
}

const joinsQueueSql = `(next.place IS NOT NULL AND queue_key IS NULL)`

// $3 the `Continuation`, $4 its shard. An answer stays while its idempotency key has to. It is sent again if it finds the
// run locked, and then gives a null.
export const continueSql = `
  WITH next AS (SELECT * FROM json_to_record($3::text::json) AS next (version int, input text, place json, taken json, answered json)),
  run AS (
    UPDATE effect_flows_runs AS runs
    SET status = 'Pending', epoch = epoch + 1, owner = NULL, crashes = 0, progress = 0,
      due_at = CASE WHEN NOT ${joinsQueueSql} THEN ${dueNowSql} END,
      slot = CASE WHEN ${joinsQueueSql} THEN 'arriving' ELSE slot END,
      priority = CASE WHEN ${joinsQueueSql} THEN (next.place ->> 'priority')::int ELSE priority END,
      queue_key = coalesce(queue_key, next.place ->> 'queueKey'),
      version = next.version, input = next.input, shard = $4, restarts = '[]', round = round + 1, rules = ${currentRules}
    FROM next WHERE id = (SELECT id FROM effect_flows_runs WHERE id = $1 AND epoch = $2::int FOR UPDATE SKIP LOCKED)
    RETURNING ${laneSql} AS lane
  ), forgotten AS (DELETE FROM effect_flows_steps WHERE run_id = $1 AND EXISTS (SELECT FROM run)),
  done AS MATERIALIZED (
    SELECT number, idempotency_key IS NOT NULL AND sent_at > now() - ${keysKeptFor} * interval '1 millisecond' AS stays, value = '' AS is_empty
    FROM effect_flows_signals WHERE run_id = $1 AND EXISTS (SELECT FROM run) AND (name = '' OR value = ''
      OR number IN (SELECT json_array_elements_text(taken)::bigint FROM next)
      OR (name, key) IN (SELECT name, key FROM next, json_to_recordset(answered) AS answered (name text, key text)))
  ), emptied AS (
    UPDATE effect_flows_signals SET value = '' WHERE run_id = $1 AND number = ANY(ARRAY(SELECT number FROM done WHERE stays AND NOT is_empty))
  ), deleted AS (
    DELETE FROM effect_flows_signals WHERE run_id = $1 AND number = ANY(ARRAY(SELECT number FROM done WHERE NOT stays))
  )
  SELECT (SELECT lane FROM run) FROM effect_flows_runs WHERE id = $1 AND epoch = $2::int`
