// The schedules of workflows. Each is a row with its next time, kept by the runners whose version and cron it has.
import * as Clock from "effect/Clock"
import * as Cron from "effect/Cron"
import * as Effect from "effect/Effect"
import { millis, texts, time } from "../../sql/database.ts"
import { cronText, dueAt, nextTime } from "../store/schedules.ts"
import type { Schedule } from "../store/session.ts"
import type { Query } from "./connections.ts"
import { type Inserted, insertSql, noticesOfInserts, rowsOf } from "./insert.ts"
import { isAliveSql } from "./membership.ts"
import type { Notices } from "./notices.ts"
import { persist } from "./repeat.ts"
import { groupOf } from "./shards.ts"

/** How a runner's row names a schedule that it has. */
export const scheduleKey = ({ cron, name, version }: Schedule): string => `${name}:${version}:${cronText(cron)}`

export const isKeptSql = `EXISTS (SELECT FROM effect_flows_runners WHERE ${isAliveSql} AND NOT is_draining
  AND known.name || ':' || known.version || ':' || known.cron = ANY(schedules))`

// A runner takes a row over when it joins ($2), unless a newer version has it, and whenever no live runner has it.
const declareSql = `
  INSERT INTO effect_flows_schedules AS known (id, name, version, cron, next_at)
  SELECT name, name, version, cron, ${time("next")}
  FROM json_to_recordset($1::text::json) AS own (name text, version int, cron text, next float8) ORDER BY name
  ON CONFLICT (id) DO UPDATE
  SET version = excluded.version, cron = excluded.cron,
    next_at = CASE WHEN known.cron = excluded.cron THEN known.next_at ELSE excluded.next_at END
  WHERE ($2 AND excluded.version >= known.version) OR NOT ${isKeptSql}`

const readSql = `SELECT id, version, cron, ${millis("next_at")} AS next, ${isKeptSql} AS "isKept"
  FROM effect_flows_schedules AS known WHERE id = ANY(${texts("$1")})`

// Only the runner that moves the schedule on starts the run in $5, if there is one.
const advanceSql = `
  WITH advanced AS (
    UPDATE effect_flows_schedules SET next_at = ${time("$4")} WHERE id = $1 AND cron = $2 AND next_at = ${time("$3")} RETURNING name
  ) ${insertSql("$5", "JOIN advanced USING (name)")}`

interface Row {
  readonly id: string
  readonly version: number
  readonly cron: string
  readonly next: number
  readonly isKept: boolean
}

/** Format 1 knew a schedule only by the shard group of its version, so the upgrade could give its row no better id. */
const formerIds = ({ name, version }: Schedule) =>
  Array.from({ length: Math.min(version, 20) + 1 }, (_, back) => `:${groupOf({ name, version: version - back })}`)

/** Starts the runs of the schedules until the scope closes. */
export const keepSchedules = Effect.fnUntraced(function* (
  schedules: ReadonlyArray<Schedule>,
  query: Query,
  notices: Notices,
  deadline: number,
) {
  if (schedules.length === 0) return
  const clock = yield* Clock.Clock
  const upcoming = ({ cron }: Schedule) => nextTime(cron, clock.currentTimeMillisUnsafe())
  const read = (ids: ReadonlyArray<string>) => query<Row>(readSql, JSON.stringify(ids))
  const declare = Effect.fnUntraced(function* (some: ReadonlyArray<Schedule>, isJoining: boolean, nextOf = upcoming) {
    // If this runner's clock is behind, the cron that it replaces has had times which it takes to be still to come.
    const [database] = yield* query<{ now: number }>(`SELECT ${millis("now()")} AS now`)
    const replaced = new Set((yield* read(some.map(({ name }) => name))).map(({ id }) => id))
    const rows = some.map((each) => ({
      name: each.name,
      version: each.version,
      cron: cronText(each.cron),
      next: Math.max(nextOf(each), replaced.has(each.name) ? nextTime(each.cron, database!.now) : -Infinity),
    }))
    yield* query(declareSql, JSON.stringify(rows), isJoining)
  })

  const begin = Effect.gen(function* () {
    const former = yield* read(schedules.flatMap(formerIds))
    yield* declare(schedules, true, (schedule: Schedule) => {
      const ids = formerIds(schedule)
      const times = former.filter(({ id, next }) => ids.includes(id) && Cron.match(schedule.cron, next))
      return times.length > 0 ? Math.max(...times.map(({ next }) => next)) : upcoming(schedule)
    })
    if (former.length === 0) return
    const ids = JSON.stringify(former.map(({ id }) => id))
    yield* query(`DELETE FROM effect_flows_schedules WHERE id = ANY(${texts("$1")})`, ids)
  })

  /** Gives how long to sleep: a second at most, as the clock may be set and other runners may leave. */
  const look = Effect.gen(function* () {
    const rows = new Map((yield* read(schedules.map(({ name }) => name))).map((row) => [row.id, row]))
    let wakeAt = clock.currentTimeMillisUnsafe() + 1000
    for (const schedule of schedules) {
      const row = rows.get(schedule.name)
      if (row?.version !== schedule.version || row.cron !== cronText(schedule.cron)) {
        if (!row?.isKept) yield* declare([schedule], false)
        continue
      }
      let { next } = row
      if (next <= clock.currentTimeMillisUnsafe()) {
        const due = yield* dueAt(schedule, row.next)
        next = due.next
        const runs = rowsOf(due.run === undefined ? [] : [due.run])
        const inserted = yield* query<Inserted>(advanceSql, row.id, row.cron, row.next, next, runs)
        noticesOfInserts(inserted).forEach(notices.send)
      }
      wakeAt = Math.min(wakeAt, next)
    }
    return Math.max(wakeAt - clock.currentTimeMillisUnsafe(), 0)
  })

  yield* persist(begin, deadline)
  yield* Effect.forkScoped(Effect.forever(Effect.flatMap(persist(look, deadline), Effect.sleep)))
})
