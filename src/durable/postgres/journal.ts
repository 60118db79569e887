// What a runner reads and writes for the runs that it holds. A statement serves many runs, and waits for no user's lock.
import * as Arr from "effect/Array"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { escape, millis, texts, time } from "../../sql/database.ts"
import type { Entry } from "../record/entries.ts"
import type { Answer, Claim, Release, Standing } from "../store/journal.ts"
import { makeBatcher } from "./batch.ts"
import type { Query } from "./connections.ts"
import { entryColumns, type EntryRow, toEntry } from "./queries.ts"
import { persist } from "./repeat.ts"
import { settleSql } from "./transitions.ts"

// In these, $1 has the ids of the runs, $2 a row for each item of the batch, and $3 is the runner.
const heldSql = `effect_flows_runs WHERE id = ANY(${texts("$1")}) AND owner = $3::text::uuid`

// This lock keeps out only FOR UPDATE, which whatever takes a run from its runner asks for. Signals do not.
export const appendSqlIn = (schemaPrefix: string): string => `
  WITH held AS MATERIALIZED (SELECT id, epoch, cancel FROM ${schemaPrefix}${heldSql} FOR KEY SHARE),
  written AS (
    INSERT INTO ${schemaPrefix}effect_flows_steps AS steps (run_id, seq, turn, kind, step, data, started_at, ended_at)
    SELECT id, seq, turn, kind, step, data, ${time("started")}, ${time("ended")}
    FROM json_to_recordset($2::text::json) AS entries
      (id text, epoch int, seq int, turn int, kind text, step text, data text, started float8, ended float8)
    JOIN held USING (id, epoch)
    ON CONFLICT (run_id, seq) DO UPDATE SET turn = coalesce(excluded.turn, steps.turn)
  )
  SELECT * FROM held`

const releaseSql = `
  WITH locked AS MATERIALIZED (SELECT id, epoch FROM ${heldSql} FOR UPDATE SKIP LOCKED),
  releases AS MATERIALIZED (
    SELECT * FROM json_to_recordset($2::text::json) AS given (id text, epoch int, status text, waiting text,
      "wakeAt" float8, outcome text, retry text, "completedAt" float8, crashes int, seen int, reason text)
    JOIN locked USING (id, epoch)
  ), settled AS (${settleSql("releases")})
  SELECT id, epoch, "isDue", "leavesChores" FROM (SELECT id, epoch FROM ${heldSql}) AS held LEFT JOIN settled USING (id)`

/** Sets one column, to the `value` of each item. */
const setSql = (column: string, type: string) => `
  WITH locked AS MATERIALIZED (SELECT id, epoch FROM ${heldSql} FOR NO KEY UPDATE SKIP LOCKED),
  counted AS (
    UPDATE effect_flows_runs AS runs SET ${column} = given.value::${type}
    FROM json_to_recordset($2::text::json) AS given (id text, epoch int, value text) JOIN locked USING (id, epoch)
    WHERE runs.id = ANY(${texts("$1")}) AND runs.id = given.id RETURNING runs.id, false AS "isDue"
  )
  SELECT id, epoch, "isDue" FROM (SELECT id, epoch FROM ${heldSql}) AS held LEFT JOIN counted USING (id)`

const inboxSql = `
  SELECT id, epoch, cancel, news, (
    SELECT coalesce(json_agg(json_build_object(
      'number', number, 'name', name, 'key', key, 'value', value, 'sentAt', ${millis("sent_at")}) ORDER BY number), '[]')::text
    FROM effect_flows_signals WHERE run_id = id AND number > after AND value <> ''
  ) AS answers
  FROM json_to_recordset($2::text::json) AS given (id text, epoch int, after bigint)
  JOIN (SELECT id, epoch, cancel, news FROM ${heldSql}) AS held USING (id, epoch)`

const loadSql = `SELECT run_id AS id, ${entryColumns} FROM effect_flows_steps WHERE run_id = ANY(${texts("$1")}) ORDER BY run_id, seq`

type Key = Pick<Claim, "id" | "epoch">
export type Held = Key & Pick<Claim, "cancel">
/** `isDue` is null if a user's transaction has the run locked, and nothing was changed. */
type Changed = Key & { readonly isDue: boolean | null; readonly leavesChores?: boolean | null }

export const standingOf = (run: Held | undefined): Standing =>
  run === undefined ? "lost" : run.cancel ? "cancelled" : "owned"

export const entryRow = ({ epoch, id }: Key, { completedAt, data, kind, seq, startedAt, step, turn }: Entry) => ({
  id,
  epoch,
  seq,
  turn,
  kind,
  step: escape(step),
  data: JSON.stringify(data),
  started: startedAt,
  ended: completedAt,
})

/** With more in one statement, all runs would wait for it together, and the runner and the server would work by turns. */
const mostInOne = 150

/** The last time that a `Date` can hold. PostgreSQL's is a little later. */
const endOfTime = 8.64e15

interface Options {
  readonly query: Query
  readonly deadline: number
  /** The runner's id. */
  readonly owner: () => string
  /** What is still to be written for a run that is no longer held is dropped. */
  readonly isHeld: (run: Key) => boolean
}

export const makeJournal = Effect.fnUntraced(function* ({ deadline, isHeld, owner, query }: Options) {
  const clock = yield* Clock.Clock
  /** When each batch that is on its way was first sent. */
  const underWay = new Set<{ readonly since: bigint }>()

  /** Gives the row that the statement has for each item, if the run is still this runner's. */
  const sendAll = <Row extends Key>(text: string, items: ReadonlyArray<Key>) => {
    const batch = { since: clock.monotonicTimeNanosUnsafe() }
    underWay.add(batch)
    const send = Effect.suspend(() => {
      const live = items.filter(isHeld)
      if (live.length === 0) return Effect.succeed([])
      return query<Row>(text, JSON.stringify([...new Set(live.map(({ id }) => id))]), JSON.stringify(live), owner())
    })
    return Effect.map(persist(send, deadline), (rows) => {
      underWay.delete(batch)
      const byId = new Map(rows.map((row) => [row.id, row]))
      return ({ epoch, id }: Key) => (byId.get(id)?.epoch === epoch ? byId.get(id) : undefined)
    })
  }
  const batcherOf = <Item extends Key, Row extends Key>(text: string, size?: (item: Item) => number) =>
    makeBatcher((items: ReadonlyArray<Item>) => sendAll<Row>(text, items), { size, most: mostInOne })

  const appends = yield* batcherOf<ReturnType<typeof entryRow>, Held>(appendSqlIn(""), (row) => row.data.length)
  type Released = Key & Release & { readonly crashes: number; readonly seen: number }
  const releases = yield* batcherOf<Released, Changed>(releaseSql, (row) => row.outcome?.length ?? 0)
  const counts = yield* batcherOf<Key & { value: number }, Changed>(setSql("crashes", "int"))
  const attributes = yield* batcherOf<Key & { value: string }, Changed>(setSql("attributes", "jsonb"))
  const inboxes = yield* batcherOf<Key & { after: number }, Held & { news: number; answers: string }>(inboxSql)
  const loads = yield* makeBatcher(
    (ids: ReadonlyArray<string>) =>
      Effect.map(persist(query<EntryRow & { id: string }>(loadSql, JSON.stringify(ids)), deadline), (rows) => {
        const byId = Arr.groupBy(rows, ({ id }) => `:${id}`)
        return (id: string) => byId[`:${id}`] ?? []
      }),
    { most: 50 },
  )

  const whenUnlocked = (change: Effect.Effect<Changed | undefined>): Effect.Effect<Changed | undefined> =>
    Effect.flatMap(change, (row) =>
      row?.isDue === null ? Effect.delay(whenUnlocked(change), 50) : Effect.succeed(row),
    )

  return {
    /** In a statement after the claim, whose snapshot could miss the last write of the owner before. */
    load: (run: Claim) => (run.epoch === 1 ? Effect.succeed([]) : Effect.map(loads.run(run.id), Arr.map(toEntry))),
    append: (run: Claim, entry: Entry, done: (standing: Standing) => void): void =>
      appends.add(entryRow(run, entry), (exit) => done(exit._tag === "Success" ? standingOf(exit.value) : "lost")),
    inbox: ({ epoch, id }: Claim, after: number) =>
      Effect.map(inboxes.run({ id, epoch, after }), (row) => ({
        standing: standingOf(row),
        answers: JSON.parse(row?.answers ?? "[]") as ReadonlyArray<Answer>,
        news: row?.news ?? 0,
      })),
    /** Gives nothing if the run has another owner by now. */
    release: ({ epoch, id }: Claim, release: Release, crashes: number, seen: number) => {
      const wakeAt = release.wakeAt && Math.min(Math.ceil(release.wakeAt), endOfTime)
      return whenUnlocked(releases.run({ id, epoch, ...release, wakeAt, crashes, seen }))
    },
    setCrashes: ({ epoch, id }: Claim, crashes: number) =>
      Effect.asVoid(whenUnlocked(counts.run({ id, epoch, value: crashes }))),
    setAttributes: ({ epoch, id }: Claim, value: string) =>
      Effect.asVoid(whenUnlocked(attributes.run({ id, epoch, value }))),
    /** How long the oldest statement has been failing or waiting, in milliseconds. */
    delay: () => {
      const now = clock.monotonicTimeNanosUnsafe()
      return Math.max(0, ...Array.from(underWay, ({ since }) => Number(now - since) / 1e6))
    },
    /** Starts that count afresh. */
    forgive: () => underWay.clear(),
  }
})
