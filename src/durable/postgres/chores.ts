// What runners do beside running runs: they tell parents of their children's ends, move queues on, start the runs of
// schedules and purge. One statement says which of these there is to do, so a runner that needs none pays only for that.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import { time } from "../../sql/database.ts"
import type { StorageError } from "../record/errors.ts"
import type { Member, Version } from "../store/session.ts"
import type { Query } from "./connections.ts"
import { choreNotice, type Notices, noticesOf } from "./notices.ts"
import { deletingSql, isNeededSql } from "./purge.ts"
import { advanceQueue, declareQueues, newsSql } from "./queues.ts"
import { persist } from "./repeat.ts"
import { dueSchedulesSql, fireDue } from "./timetable.ts"
import { tellSql, type Told } from "./transitions.ts"

const any = (source: string) => `(SELECT true FROM ${source} LIMIT 1)`

const ownSql = `json_to_recordset($1::text::json) AS own (name text, version int)`

const choresSql = `
  SELECT 'parents' AS chore, NULL AS name, NULL::int AS version WHERE ${any("effect_flows_runs WHERE is_untold ORDER BY parent")}
  UNION ALL SELECT 'purge', NULL, NULL WHERE ${any(`effect_flows_runs WHERE expires_at <= ${time("$2")} ORDER BY expires_at`)}
  UNION ALL SELECT 'queue', name, version FROM ${ownSql}
    WHERE ${[...newsSql("own.name"), "effect_flows_queue_keys WHERE name = own.name ORDER BY turn"].map(any).join(" OR ")}
  UNION ALL SELECT 'schedules', name, version FROM ${ownSql} WHERE ${any(`${dueSchedulesSql} ORDER BY next_at`)}`

// The statement that ends a child only marks it, and so never waits for its parent's row.
const tellParentsSql = `
  WITH children AS MATERIALIZED (
    SELECT id, parent, ended_at FROM effect_flows_runs WHERE is_untold ORDER BY parent LIMIT 1000 FOR NO KEY UPDATE SKIP LOCKED
  ), parents AS MATERIALIZED (
    SELECT id, status FROM effect_flows_runs WHERE id = ANY(ARRAY(SELECT parent FROM children)) FOR NO KEY UPDATE SKIP LOCKED
  ), listening AS MATERIALIZED (
    SELECT id FROM parents WHERE status IN ('Pending', 'Running', 'Waiting', 'Stuck')
  ), unmarked AS (
    UPDATE effect_flows_runs SET is_untold = false WHERE id = ANY(ARRAY(
      SELECT id FROM children WHERE id NOT IN (SELECT id FROM listening)
        AND (parent IN (SELECT id FROM parents) OR ${any("effect_flows_runs WHERE id = children.parent")} IS NULL)
    )) RETURNING id
  ), kept AS (
    INSERT INTO effect_flows_signals (run_id, name, key, value, sent_at)
    SELECT parent, '', id, 'null', coalesce(ended_at, now()) FROM children WHERE parent IN (SELECT id FROM listening)
  ), told AS (${tellSql("listening", "now()")})
  SELECT * FROM told UNION ALL (SELECT NULL, NULL, NULL FROM unmarked LIMIT 1)`

// One that is still needed is looked at again after its retention, within bounds.
const expireSql = `
  WITH expired AS MATERIALIZED (
    SELECT id, ${isNeededSql} AS is_needed FROM effect_flows_runs AS runs
    WHERE expires_at <= ${time("$1")} ORDER BY expires_at LIMIT 500 FOR UPDATE SKIP LOCKED
  ), postponed AS (
    UPDATE effect_flows_runs SET expires_at = ${time("($1::float8 + least(greatest(retention, 1000), 3600000))")}
    WHERE id = ANY(ARRAY(SELECT id FROM expired WHERE is_needed))
  ), ${deletingSql("SELECT id FROM expired WHERE NOT is_needed")}
  SELECT FROM expired LIMIT 1`

type Chore = Version & { readonly chore: "parents" | "purge" | "queue" | "schedules" }

/** How often a runner checks that the limits of its queues are those of a live runner, in milliseconds. */
const declareEvery = 10_000

/** Does them until the scope closes. */
export const keepChores = Effect.fnUntraced(function* (
  member: Member,
  query: Query,
  notices: Notices,
  deadline: number,
) {
  const newest = new Map(
    member.versions.toSorted((a, b) => a.version - b.version).map(({ name, version }) => [name, version]),
  )
  const own = JSON.stringify(Array.from(newest, ([name, version]) => ({ name, version })))
  const tell = (told: Told) => noticesOf(told).forEach(notices.send)

  /** Gives whether there may be more of it. */
  const attend = ({ chore, name, version }: Chore, now: number): Effect.Effect<boolean, StorageError> => {
    if (chore === "queue") return advanceQueue(query, { name, version }, now, tell)
    if (chore === "schedules") return fireDue(query, notices, member, { name, version }, now)
    return Effect.map(chore === "purge" ? query<Told>(expireSql, now) : query<Told>(tellParentsSql), (rows) => {
      if (chore === "parents") rows.forEach(tell)
      return rows.length > 0
    })
  }

  const isWanted = Latch.makeUnsafe()
  const round = Effect.gen(function* () {
    isWanted.closeUnsafe()
    for (const chore of yield* query<Chore>(choresSql, own, yield* Clock.currentTimeMillis)) {
      if (yield* attend(chore, yield* Clock.currentTimeMillis)) isWanted.openUnsafe()
    }
  })

  yield* persist(declareQueues(query, member.queues, true), deadline)
  const redeclare = Effect.delay(persist(declareQueues(query, member.queues, false), deadline), declareEvery)
  if (member.queues.length > 0) yield* Effect.forkScoped(Effect.forever(redeclare))
  const unsubscribe = notices.subscribe((notice) => notice === choreNotice && isWanted.openUnsafe())
  yield* Effect.addFinalizer(() => Effect.sync(unsubscribe))
  const pause = Effect.timeoutOption(isWanted.await, member.pollInterval)
  yield* Effect.forkScoped(Effect.forever(Effect.andThen(persist(round, deadline), pause)))
})
