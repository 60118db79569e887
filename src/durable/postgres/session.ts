// A runner's session on PostgreSQL. Its parts: the row that shows it alive (`membership.ts`), the claiming of due runs
// (`intake.ts`, driven by `cluster.ts`), and the statements for the runs that it holds (`journal.ts`).
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import { constVoid } from "effect/Function"
import * as Latch from "effect/Latch"
import * as Scope from "effect/Scope"
import { texts } from "../../sql/database.ts"
import { isActive } from "../record/status.ts"
import type { Release } from "../store/journal.ts"
import { type Member, type Session, standaloneLane } from "../store/session.ts"
import type { Ended } from "../store/store.ts"
import { makeBatcher } from "./batch.ts"
import { makeChildren } from "./children.ts"
import { keepChores } from "./chores.ts"
import { startEngine } from "./cluster.ts"
import type { Connections, Query } from "./connections.ts"
import { type Holding, Holdings } from "./holdings.ts"
import { makeInside } from "./inside.ts"
import { makeIntake } from "./intake.ts"
import { makeJournal } from "./journal.ts"
import { enrol, isAliveSql } from "./membership.ts"
import { choreNotice, dueNotice, newsNotice, type Notices } from "./notices.ts"
import { persist, twice } from "./repeat.ts"
import { keepSchedules, scheduleKey } from "./schedules.ts"
import { groupOf, laneSql, shardOf } from "./shards.ts"
import { continueSql, reopen } from "./transitions.ts"

/** What a session has of its store. */
export interface Surroundings {
  readonly pool: Connections
  /** The runner's own way to the database. */
  readonly query: Query
  /** How long a first try at a statement may take, in milliseconds. */
  readonly deadline: number
  readonly notices: Notices
  readonly announce: (runId: string, run: Ended) => void
}

const newsSql = `SELECT id, epoch, news FROM effect_flows_runs WHERE owner = $1::text::uuid AND due_at IS NOT NULL`

const hastenSql = `
  UPDATE effect_flows_runs SET queued_at = '-infinity' WHERE id = ANY(ARRAY(
    SELECT id FROM effect_flows_runs WHERE id = ANY(${texts("$1")}) AND (queued_at > '-infinity') IS TRUE FOR NO KEY UPDATE SKIP LOCKED
  )) RETURNING ${laneSql} AS lane`

const rivalsSql = `SELECT FROM effect_flows_runners WHERE ${isAliveSql} AND id <> $1::text::uuid
  AND (reserved = $2 OR id = (SELECT owner FROM effect_flows_runs WHERE id = $2))`

export const join = Effect.fnUntraced(function* (member: Member, surroundings: Surroundings) {
  const { announce, deadline, notices, pool, query } = surroundings
  const clock = yield* Clock.Clock
  const groups = member.versions.map(groupOf)
  const lanes = member.standalone === "none" ? groups : [...groups, standaloneLane]
  const holdings = new Holdings(lanes)
  const failoverAfter = Duration.toMillis(member.failoverAfter)
  const background = yield* FiberSet.make()
  const inBackground = yield* FiberSet.runtime(background)()

  const journal = yield* makeJournal({
    query,
    deadline,
    owner: (): string => membership.id,
    isHeld: (run) => holdings.of(run) !== undefined,
  })
  const children = yield* makeChildren(query, notices, deadline)
  const membership = yield* enrol(pool, {
    member,
    lanes,
    schedules: member.schedules.map(scheduleKey),
    query,
    isStalled: () => !pool.embedded && journal.delay() > failoverAfter * 5,
    onMissed: journal.forgive,
    onTrouble: (trouble) => {
      journal.forgive()
      for (const holding of holdings.byId.values()) {
        if (trouble === "replaced") holdings.lose(holding)
        else if (holding.holder !== undefined) inBackground(holding.holder.leave)
      }
    },
    onRecovered: (lane) => notices.send(dueNotice(lane)),
  })

  const store = Effect.fnUntraced(function* ({ claim, seen }: Holding, release: Release) {
    const { epoch, id } = claim
    while (release.next !== undefined) {
      const params = [id, epoch, JSON.stringify(release.next), shardOf({ ...claim, version: release.next.version })]
      const [run] = yield* persist(query<{ lane: string | null }>(continueSql, ...params), deadline)
      if (run === undefined) return "lost"
      if (run.lane !== null) {
        notices.send(dueNotice(run.lane))
        if (release.next.place !== undefined) notices.send(choreNotice)
        return "settled"
      }
      yield* Effect.sleep("50 millis")
    }
    if (claim.replan && release.status === "RollbackIncomplete") {
      const reopening = { id, epoch, retry: release.retry!, hasFailed: false, isReplanned: true }
      return (yield* persist(reopen(query, reopening), deadline)) === undefined ? "lost" : "due"
    }
    const row = yield* journal.release(claim, release, release.status === "Pending" ? claim.crashes : 0, seen)
    if (row?.leavesChores) notices.send(choreNotice)
    return row === undefined ? "lost" : row.isDue ? "due" : "settled"
  })

  const letGo = (holding: Holding | undefined, release: Release): Effect.Effect<boolean> => {
    if (holding === undefined || holding.isLeaving) return Effect.succeed(false)
    holding.isLeaving = true
    const { id, lane, name, version } = holding.claim
    const { outcome = null, status } = release
    const stored = Effect.map(store(holding, release), (result) => {
      holdings.remove(holding)
      if (result === "due") notices.send(dueNotice(lane))
      if (result === "settled" && !isActive(status)) announce(id, { name, version, status, outcome })
      return result !== "lost"
    })
    // It goes on if the caller is interrupted, or the run would stay with a runner that has forgotten it.
    return Fiber.join(inBackground(stored))
  }
  const giveBack = (holding: Holding | undefined) => letGo(holding, { status: "Pending" })

  // What is not back in time is recovered later, as after a crash.
  yield* Effect.addFinalizer(() => {
    for (const holding of holdings.byId.values()) void giveBack(holding)
    return Effect.timeoutOption(Effect.interruptible(FiberSet.awaitEmpty(background)), deadline)
  })

  const hasNews = Latch.makeUnsafe()
  const readNews = Effect.gen(function* () {
    hasNews.closeUnsafe()
    if (holdings.byId.size === 0) return
    type Row = { readonly id: string; readonly epoch: number; readonly news: number }
    for (const row of yield* query<Row>(newsSql, membership.id)) {
      const holding = holdings.of(row)
      if (holding?.holder === undefined || row.news <= holding.told) continue
      holding.told = row.news
      holding.holder.notify()
    }
  })
  yield* Effect.timeoutOption(hasNews.await, member.pollInterval).pipe(
    Effect.andThen(persist(readNews, deadline)),
    Effect.forever,
    Effect.forkScoped,
  )

  const hastenings = yield* makeBatcher((ids: ReadonlyArray<string>) =>
    Effect.map(persist(query<{ lane: string }>(hastenSql, JSON.stringify(ids)), deadline), (rows) => {
      for (const lane of new Set(rows.map((row) => row.lane))) notices.send(dueNotice(lane))
      return constVoid
    }),
  )

  const intake = yield* makeIntake({
    member,
    membership,
    holdings,
    query,
    deadline,
    onSurplus: (run) => void giveBack(run),
  })
  const taking = yield* Scope.fork(yield* Effect.scope)
  const poll = yield* Scope.provide(startEngine(member, groups, membership, intake.delivery), taking)
  const { admit, nudge } = intake.open(() => Effect.runSync(poll))
  const dueNotices = new Set(lanes.map(dueNotice))
  const unsubscribe = notices.subscribe((notice) => {
    if (dueNotices.has(notice)) nudge()
    else if (notice === newsNotice(membership.id)) hasNews.openUnsafe()
  })
  yield* Effect.addFinalizer(() => Effect.sync(unsubscribe))

  if (typeof member.standalone !== "string") {
    const rivals = yield* twice(pool.query(rivalsSql, membership.id, member.standalone.id))
    if (rivals.length > 0) yield* member.standalone.onBusy
  }
  yield* Scope.provide(keepSchedules(member.schedules, query, notices, deadline), taking)
  yield* Scope.provide(keepChores(member, query, notices, deadline), taking)

  const session: Session = {
    ...children,
    setAttributes: journal.setAttributes,
    admit,
    load: journal.load,
    append: journal.append,
    inside: makeInside(query, deadline, () => membership.id),
    setCrashes: journal.setCrashes,
    inbox: (run, after) =>
      Effect.map(journal.inbox(run, after), ({ news, ...inbox }) => {
        const holding = holdings.of(run)
        if (holding !== undefined) holding.seen = Math.max(holding.seen, news)
        return inbox
      }),
    release: (run, release) => Effect.suspend(() => letGo(holdings.of(run), release)),
    giveBack: (run, pause) =>
      Effect.suspend(() => {
        holdings.pause(run.id, Number(clock.monotonicTimeNanosUnsafe()) / 1e6 + Duration.toMillis(pause))
        return Effect.asVoid(giveBack(holdings.of(run)))
      }),
    hasten: (runId) => hastenings.add(runId, constVoid),
    drain: Scope.close(taking, Exit.void),
  }
  return session
})
