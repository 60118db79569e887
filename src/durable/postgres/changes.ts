// What clients write. Inside the caller's transaction, each takes effect when that commits.
import { createHash } from "node:crypto"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { millis, time } from "../../sql/database.ts"
import { WrongStatus } from "../record/errors.ts"
import type { Status } from "../record/status.ts"
import type { NewRun, Store } from "../store/store.ts"
import { makeBatcher } from "./batch.ts"
import type { Connections } from "./connections.ts"
import { type Inserted, insertSql, noticesOfInserts, rowsOf } from "./insert.ts"
import { choreNotice, dueNotice, type Notices, noticesOf } from "./notices.ts"
import { deletingSql, isNeededSql } from "./purge.ts"
import { activeSql, readRun } from "./queries.ts"
import { twice } from "./repeat.ts"
import { laneSql, shardOf } from "./shards.ts"
import { cancellingSql, reopen, tellSql, type Told } from "./transitions.ts"

const createSql = insertSql("$1")

// The lock gives answers their numbers in the order of their commits. It does not hold up the run's steps.
const lockSql = `SELECT id, epoch FROM effect_flows_runs WHERE id = $1 AND (${activeSql} OR status = 'Stuck') IS TRUE FOR NO KEY UPDATE`

const signalSql = `
  WITH run AS MATERIALIZED (${lockSql}), kept AS (
    INSERT INTO effect_flows_signals (run_id, name, key, value, sent_at, idempotency_key)
    SELECT id, $2, $3, $4, ${time("$5")}, $6 FROM run ON CONFLICT DO NOTHING
  ) ${tellSql("run", "now()")}`

const cancelSql = `
  WITH run AS MATERIALIZED (${lockSql}), unwanted AS (SELECT id, epoch, NULL::text AS reason FROM run),
  ${cancellingSql("unwanted", "$2")} SELECT * FROM cancelled`

// With a key $5 and a priority $6, a run that is in no queue joins one. One that has stopped gets in line when it is retried.
// One that has not begun would count as new if it arrived, and be skipped or replace another.
const joinsSql = `($5::text IS NOT NULL AND queue_key IS NULL)`
const upgradeSql = `
  UPDATE effect_flows_runs SET version = $3::int, shard = $4, queue_key = coalesce(queue_key, $5),
    priority = CASE WHEN ${joinsSql} THEN $6::int ELSE priority END,
    slot = CASE WHEN NOT (${joinsSql} AND ${activeSql}) THEN slot WHEN epoch = 0 THEN 'delayed' ELSE 'arriving' END,
    start_at = CASE WHEN ${joinsSql} AND epoch = 0 THEN coalesce(start_at, created_at) ELSE start_at END,
    queued_at = CASE WHEN NOT ${joinsSql} THEN queued_at END,
    due_at = CASE WHEN ${joinsSql} THEN NULL
      WHEN status = 'Waiting' AND coalesce(slot, 'held') = 'held' THEN least(due_at, now()) ELSE due_at END,
    wake_at = CASE WHEN status <> 'Waiting' AND NOT ${joinsSql} THEN wake_at END
  WHERE id = $1 AND epoch = $2::int AND status <> 'Running' RETURNING ${laneSql} AS lane`

// Each batch goes on from the time $4 that the one before has reached, and not from the start of the index.
const purgeSql = `
  WITH ${deletingSql(`
    SELECT id FROM effect_flows_runs AS runs
    WHERE status = $1 AND ended_at BETWEEN ${time("$4")} AND ${time("$2")} AND ($3::text IS NULL OR name = $3)
      AND NOT ${isNeededSql}
    ORDER BY ended_at LIMIT 1000 FOR UPDATE`)}
  SELECT count(*)::int AS count, ${millis("max(ended_at)")} - 1 AS reached FROM gone`

type Changes = Pick<Store, "create" | "cancel" | "signal" | "retry" | "upgrade" | "purge">

export const makeChanges = Effect.fnUntraced(function* (pool: Connections, notices: Notices) {
  const { client, query } = pool
  const sendOnCommit = (some: Iterable<string>) =>
    client.afterCommit(
      Effect.sync(() => {
        for (const notice of some) notices.send(notice)
      }),
    )

  const insertAll = Effect.fnUntraced(function* (runs: ReadonlyArray<NewRun>) {
    const inserted = yield* query<Inserted>(createSql, rowsOf(runs))
    yield* sendOnCommit(noticesOfInserts(inserted))
    const created = new Set(inserted.map(({ id }) => id))
    // Of several with one id, the first was inserted.
    return (run: NewRun) => created.delete(run.id)
  })
  const inserts = yield* makeBatcher((runs: ReadonlyArray<NewRun>) => twice(Effect.suspend(() => insertAll(runs))), {
    size: (run) => run.input.length,
  })
  const insert = (run: NewRun) =>
    Effect.flatMap(pool.inTransaction, (joins) =>
      joins ? Effect.map(insertAll([run]), (wasCreated) => wasCreated(run)) : inserts.run(run),
    )

  const tell = Effect.fnUntraced(function* (
    action: "cancel" | "signal",
    runId: string,
    ...params: ReadonlyArray<string | number | null>
  ) {
    const [told] = yield* query<Told>(action === "cancel" ? cancelSql : signalSql, runId, ...params)
    if (told !== undefined) return yield* sendOnCommit(noticesOf(told))
    const { status } = yield* readRun<{ status: Status }>(pool, runId, "status")
    if (action !== "cancel" || status !== "Cancelled") return yield* new WrongStatus({ runId, action, status })
  })

  const changes: Changes = {
    create: Effect.fnUntraced(function* (run) {
      while (!(yield* insert(run))) {
        const [known] = yield* query<NewRun>(`SELECT name, input FROM effect_flows_runs WHERE id = $1`, run.id)
        // Otherwise it has just been purged.
        if (known !== undefined) return known
      }
      return undefined
    }),
    cancel: (runId) => Effect.flatMap(Clock.currentTimeMillis, (now) => tell("cancel", runId, now)),
    signal: (runId, { idempotencyKey, key, name, sentAt, value }) => {
      // An entry of an index has to be short.
      const once =
        idempotencyKey === undefined
          ? null
          : createHash("sha256")
              .update(JSON.stringify([name, idempotencyKey]))
              .digest("base64")
      return tell("signal", runId, name, key, value, sentAt, once)
    },
    upgrade: Effect.fnUntraced(function* (run, place) {
      const params = [run.id, run.epoch, run.version, shardOf(run), place?.queueKey ?? null, place?.priority ?? 0]
      const moved = yield* query<{ lane: string }>(upgradeSql, ...params)
      yield* sendOnCommit(moved.flatMap(({ lane }) => (place ? [dueNotice(lane), choreNotice] : [dueNotice(lane)])))
      return moved.length > 0
    }),
    retry: Effect.fnUntraced(function* (runId) {
      while (true) {
        type Row = { status: Status; retry: string | null; epoch: number }
        const { epoch, retry, status } = yield* readRun<Row>(pool, runId, "status, retry, epoch")
        if (retry === null && status !== "Stuck") return yield* new WrongStatus({ runId, action: "retry", status })
        const lane = yield* reopen(query, {
          id: runId,
          epoch,
          retry,
          hasFailed: status === "Failed",
          isReplanned: false,
        })
        // Otherwise someone else has been quicker.
        if (lane !== undefined) return yield* sendOnCommit([dueNotice(lane), choreNotice])
      }
    }),
    purge: Effect.fnUntraced(function* ({ name = null, statuses, stoppedBy }) {
      let total = 0
      for (const status of statuses) {
        for (let from: number | null = -1; from !== null;) {
          type Batch = { count: number; reached: number | null }
          const batches: ReadonlyArray<Batch> = yield* query<Batch>(purgeSql, status, stoppedBy, name, from)
          total += batches[0]!.count
          from = batches[0]!.reached
        }
      }
      return total
    }),
  }
  return changes
})
