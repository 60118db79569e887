// Queues on PostgreSQL. `../store/queues.ts` has the rules. A runner reads, works out a move, and makes it in one statement
// if the queue's `revision` is still the one that it read. So no transaction is open, and no lock is waited for.
import * as Effect from "effect/Effect"
import { millis, texts, time } from "../../sql/database.ts"
import * as Rules from "../store/queues.ts"
import type { Member, Version } from "../store/session.ts"
import type { Query } from "./connections.ts"
import { isAliveSql } from "./membership.ts"
import { groupOf, laneSql } from "./shards.ts"
import { cancellingSql, dueNowSql, type Told } from "./transitions.ts"

// The limits are those of the newest version that a live runner has. Of runners of one version, the last to join ($2).
const declareSql = `
  INSERT INTO effect_flows_queues AS known (name, version, lane, limits)
  SELECT * FROM json_to_recordset($1::text::json) AS own (name text, version int, lane text, limits text) ORDER BY name
  ON CONFLICT (name) DO UPDATE
  SET version = excluded.version, lane = excluded.lane, limits = excluded.limits, revision = known.revision + 1
  WHERE excluded.version > known.version OR ($2 AND excluded.version = known.version)
    OR NOT EXISTS (SELECT FROM effect_flows_runners WHERE ${isAliveSql} AND known.lane = ANY(lanes))`

export const declareQueues = (query: Query, queues: Member["queues"], isJoining: boolean) => {
  const rows = queues.map(({ limits, name, version }) => ({
    name,
    version,
    lane: groupOf({ name, version }),
    limits: JSON.stringify(limits),
  }))
  return rows.length === 0 ? Effect.void : Effect.asVoid(query(declareSql, JSON.stringify(rows), isJoining))
}

// For runs that a client has queued, although no runner's code has the queue.
const undeclaredSql = `INSERT INTO effect_flows_queues (name, version, lane, limits) VALUES ($1, -1, '', '{}') ON CONFLICT DO NOTHING`

/** SQL for the runs of the workflow `name` that the queue has yet to take note of, at the time $2. */
export const newsSql = (name: string): ReadonlyArray<string> => [
  `effect_flows_runs WHERE name = ${name} AND slot IN ('arriving', 'freed') ORDER BY number`,
  `effect_flows_runs WHERE name = ${name} AND slot = 'delayed' AND start_at <= ${time("$2")} ORDER BY start_at`,
]

const queuedSql = (source: string) => `(
  SELECT coalesce(json_agg(json_build_object('id', id, 'key', queue_key, 'slot', slot, 'startAt', ${millis("start_at")},
    'hasBegun', epoch > 0, 'cancelRequested', cancel) ORDER BY number), '[]')::text FROM ${source})`

const columns = "id, number, version, queue_key, slot, start_at, epoch, cancel"

// $3 the runner's newest version. If no runner has had the queue in its code, one of a newer version may bring the limits.
const readNewsSql = `
  WITH news AS MATERIALIZED (
    ${newsSql("$1")
      .map((source) => `(SELECT ${columns} FROM ${source} LIMIT ${Rules.mostMoved})`)
      .join(" UNION ALL ")}
  )
  SELECT revision::float8, limits, starts, ${queuedSql("news")} AS news,
    version < 0 AND EXISTS (SELECT FROM news WHERE news.version > $3::int) AS "awaitsLimits",
    CASE WHEN limits::json ->> 'whenBusy' IS NULL THEN '[]' ELSE ${queuedSql(`(SELECT DISTINCT queue_key AS key FROM news) AS keys, LATERAL (
      SELECT ${columns} FROM effect_flows_runs WHERE name = $1 AND queue_key = key AND slot IN ('delayed', 'waiting', 'held') OFFSET 0
    ) AS others`)} END AS others,
    CASE WHEN limits::json ->> 'concurrency' IS NULL THEN 0
      ELSE (SELECT count(*)::int FROM effect_flows_runs WHERE name = $1 AND slot = 'held') END AS held
  FROM effect_flows_queues WHERE name = $1`

// $2 the free slots, $3 the limit for a key. The share of a key is that of `shareOf`.
const headsSql = `
  WITH heads AS MATERIALIZED (SELECT key, turn FROM effect_flows_queue_keys WHERE name = $1 ORDER BY turn LIMIT $2::int)
  SELECT key,
    (SELECT count(*)::int FROM (
      SELECT FROM effect_flows_runs WHERE name = $1 AND queue_key = key AND slot = 'held' LIMIT $3::bigint
    ) AS held) AS held,
    to_json(ARRAY(
      SELECT id FROM effect_flows_runs WHERE name = $1 AND queue_key = key AND slot = 'waiting'
      ORDER BY priority DESC, number LIMIT $2::int / (SELECT count(*) FROM heads)
    ))::text AS waiting
  FROM heads ORDER BY turn`

// $2 the revision, $3 the runs, $4 the keys that are served, $5 those that join, $6 the starts, $7 the time
const moveSql = `
  WITH moves AS MATERIALIZED (
    SELECT * FROM ROWS FROM (json_to_recordset($3::text::json) AS (id text, "from" text, "to" text, reason text))
      WITH ORDINALITY AS moves (id, "from", "to", reason, place)
  ), locked AS MATERIALIZED (
    SELECT id, epoch, slot FROM effect_flows_runs WHERE id = ANY(ARRAY(SELECT id FROM moves)) FOR NO KEY UPDATE SKIP LOCKED
  ), checked AS MATERIALIZED (
    SELECT moves.*, epoch FROM moves JOIN locked ON locked.id = moves.id AND slot = "from"
  ), queue AS (
    UPDATE effect_flows_queues SET revision = revision + 1, starts = coalesce($6, starts), turns = turns + json_array_length($5::text::json)
    WHERE name = (SELECT name FROM effect_flows_queues WHERE name = $1 AND revision = $2::bigint FOR NO KEY UPDATE SKIP LOCKED)
      AND (SELECT count(*) FROM checked) = (SELECT count(*) FROM moves)
    RETURNING turns - json_array_length($5::text::json) AS turns
  ), moved AS (
    UPDATE effect_flows_runs AS runs SET slot = "to",
      queued_at = CASE WHEN "to" = 'held' AND runs.epoch = 0 THEN now() + place * interval '1 microsecond' END,
      due_at = CASE WHEN "to" = 'held' AND runs.epoch > 0 THEN ${dueNowSql} END
    FROM checked WHERE runs.id = ANY(ARRAY(SELECT id FROM checked, queue WHERE reason IS NULL)) AND runs.id = checked.id
    RETURNING "to", ${laneSql} AS lane
  ), unwanted AS MATERIALIZED (SELECT id, epoch, reason FROM checked, queue WHERE reason IS NOT NULL),
  ${cancellingSql("unwanted", "$7")},
  gone AS (
    DELETE FROM effect_flows_queue_keys WHERE name = $1 AND EXISTS (SELECT FROM queue)
      AND key = ANY(ARRAY(SELECT unnest(${texts("$4")}) EXCEPT SELECT unnest(${texts("$5")})))
  ), joined AS (
    INSERT INTO effect_flows_queue_keys (name, key, turn)
    SELECT $1, key, turns + place FROM queue, unnest(${texts("$5")}) WITH ORDINALITY AS joining (key, place)
    ON CONFLICT (name, key) DO UPDATE SET turn = excluded.turn WHERE $4::text <> '[]'
  )
  SELECT NULL::text AS id, NULL AS owner, NULL AS lane FROM queue
  UNION ALL SELECT DISTINCT NULL, NULL, lane FROM moved WHERE "to" = 'held'
  UNION ALL SELECT * FROM cancelled`

/** Makes the moves that can be made now, as far as one read shows them. Gives whether there may be more. */
export const advanceQueue = Effect.fnUntraced(function* (
  query: Query,
  { name, version }: Version,
  now: number,
  tell: (told: Told) => void,
) {
  type State = Record<"limits" | "starts" | "news" | "others", string> & Record<"revision" | "held", number>
  const [state] = yield* query<State & { awaitsLimits: boolean }>(readNewsSql, name, now, version)
  if (state === undefined) return yield* Effect.as(query(undeclaredSql, name), true)
  if (state.awaitsLimits) return false
  const limits = JSON.parse(state.limits) as Rules.Limits
  const starts = JSON.parse(state.starts) as Rules.Starts
  const [news, others] = [state.news, state.others].map((text) => JSON.parse(text) as Array<Rules.Queued>)
  let { revision } = state

  const make = Effect.fnUntraced(function* (move: Rules.Move) {
    const lists = [move.runs, move.served, move.joining].map((list) => JSON.stringify(list))
    const told = yield* query<Told>(
      moveSql,
      name,
      revision++,
      ...lists,
      move.starts ? JSON.stringify(move.starts) : null,
      now,
    )
    told.forEach(tell)
    return told.length > 0
  })

  if (news!.length > 0 && !(yield* make(Rules.sort(limits, news!, others!, now)))) return false
  // A run that has not been looked at may have a higher priority, or replace one that would start.
  if (news!.length >= Rules.mostMoved) return true
  const { free } = Rules.room(limits, state.held, starts, now)
  if (free === 0) return news!.length > 0
  type Head = Omit<Rules.Head, "waiting"> & { readonly waiting: string }
  const rows = yield* query<Head>(headsSql, name, free, limits.perKey ?? 0)
  const heads = rows.map((row) => ({ ...row, waiting: JSON.parse(row.waiting) as Array<string> }))
  return heads.length > 0 && (yield* make(Rules.serve(limits, heads, starts, now)))
})
