// The schedules that are made at run time. A runner reads only those that are due, through an index.
import * as Effect from "effect/Effect"
import { millis, time } from "../../sql/database.ts"
import type { Member } from "../store/session.ts"
import { dueOf, type StoredSchedule, type Timetable } from "../store/timetable.ts"
import type { Query } from "./connections.ts"
import { type Inserted, insertSql, noticesOfInserts, rowsOf } from "./insert.ts"
import type { Notices } from "./notices.ts"

const columns = `id, cron, time_zone AS "timeZone", ${millis("next_at")} AS "nextAt", run`

type Row = Omit<StoredSchedule, "run"> & { readonly run: string }

// `lastAt` is the first field in the text of `run`. PostgreSQL's JSON functions would refuse some of the other values.
const runText = ({ lastAt, run }: StoredSchedule) => JSON.stringify({ lastAt, ...run })
const keptRunSql = `coalesce(substring(known.run FROM '^[{]"lastAt":[^,]+,'), '{') || substr(excluded.run, 2)`

const toSchedule = (row: Row): StoredSchedule => {
  const { lastAt, ...run } = JSON.parse(row.run) as StoredSchedule["run"] & Pick<StoredSchedule, "lastAt">
  return { ...row, lastAt, run }
}

const putSql = `
  INSERT INTO effect_flows_timetable AS known (id, name, version, cron, time_zone, next_at, run)
  VALUES ($1, $2, $3::int, $4, $5, ${time("$6")}, $7)
  ON CONFLICT (id) DO UPDATE
  SET name = excluded.name, version = excluded.version, cron = excluded.cron, time_zone = excluded.time_zone,
    run = ${keptRunSql}, next_at = CASE
      WHEN known.next_at IS NULL OR (known.cron, known.time_zone) = (excluded.cron, excluded.time_zone) THEN known.next_at
      ELSE excluded.next_at END`

const setNextSql = `UPDATE effect_flows_timetable
  SET next_at = CASE WHEN $2::float8 IS NOT NULL THEN coalesce(next_at, ${time("$2")}) END WHERE id = $1 RETURNING id`

const listSql = `SELECT ${columns} FROM effect_flows_timetable
  WHERE id > $1 AND ($2::text IS NULL OR name = $2) ORDER BY id LIMIT $3::int`

export const makeTimetable = (query: Query): Timetable => ({
  put: ({ cron, id, nextAt, run, timeZone }) =>
    Effect.asVoid(query(putSql, id, run.name, run.version, cron, timeZone, nextAt, JSON.stringify(run))),
  get: (id) =>
    Effect.map(
      query<Row>(`SELECT ${columns} FROM effect_flows_timetable WHERE id = $1`, id),
      ([row]) => row && toSchedule(row),
    ),
  list: ({ after = "", name = null }, limit) =>
    Effect.map(query<Row>(listSql, after, name, limit), (rows) => rows.map(toSchedule)),
  setNext: (id, nextAt) => Effect.map(query(setNextSql, id, nextAt), (rows) => rows.length > 0),
  remove: (id) =>
    Effect.map(query(`DELETE FROM effect_flows_timetable WHERE id = $1 RETURNING id`, id), (rows) => rows.length > 0),
})

const mostAtOnce = 200

/** SQL for the schedules that are due at the time $2, of a workflow `own` that a runner has. */
export const dueSchedulesSql = `effect_flows_timetable
  WHERE name = own.name AND next_at <= ${time("$2")} AND version <= own.version`

const dueSql = `SELECT due.* FROM (SELECT $1::text AS name, $3::int AS version) AS own,
  LATERAL (SELECT ${columns} FROM ${dueSchedulesSql} ORDER BY next_at LIMIT ${mostAtOnce}) AS due`

// Of the runs in $2, it starts those whose schedules it moves on. One that is locked or has changed is looked at again.
const advanceSql = `
  WITH fired AS MATERIALIZED (
    SELECT * FROM json_to_recordset($1::text::json) AS fired
      (id text, was float8, "wasRun" text, "nextAt" float8, cron text, "timeZone" text, version int, run text, "runId" text)
  ), locked AS MATERIALIZED (
    SELECT id FROM effect_flows_timetable WHERE id = ANY(ARRAY(SELECT id FROM fired)) FOR NO KEY UPDATE SKIP LOCKED
  ), advanced AS (
    UPDATE effect_flows_timetable AS known SET next_at = ${time(`"nextAt"`)}, version = fired.version, run = fired.run
    FROM fired WHERE known.id = ANY(ARRAY(SELECT id FROM locked)) AND known.id = fired.id
      AND (${millis("next_at")}, known.run, known.cron, time_zone) = (was, "wasRun", fired.cron, "timeZone")
    RETURNING "runId" AS id
  ), inserted AS (${insertSql("$2", "JOIN advanced USING (id)")})
  SELECT inserted.* FROM advanced LEFT JOIN inserted USING (id)`

/** Starts some of the runs that are due. Gives whether there may be more. */
export const fireDue = Effect.fnUntraced(function* (
  query: Query,
  notices: Notices,
  { onNewestVersion }: Member,
  { name, version }: Member["versions"][number],
  now: number,
) {
  const rows = yield* query<Row>(dueSql, name, now, version)
  const due = yield* Effect.forEach(rows, (row) => dueOf(toSchedule(row), onNewestVersion))
  const fired = due.map(({ next, run }, index) => ({
    ...next,
    was: rows[index]!.nextAt,
    wasRun: rows[index]!.run,
    version: next.run.version,
    run: runText(next),
    runId: run?.id,
  }))
  const runs = rowsOf(due.flatMap(({ run }) => run ?? []))
  const advanced = yield* query<Inserted | { readonly id: null }>(advanceSql, JSON.stringify(fired), runs)
  noticesOfInserts(advanced.filter((row) => row.id !== null)).forEach(notices.send)
  return advanced.length > 0
})
