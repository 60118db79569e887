// The store in memory. It waits only through Effect's Clock and Scheduler, so it works in virtual time.
import * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Iterable from "effect/Iterable"
import * as Struct from "effect/Struct"
import { RunNotFound, WrongStatus } from "../../record/errors.ts"
import { isActive } from "../../record/status.ts"
import { type Ended, mostRelatives, type RunFilter, type RunSummary, type Store } from "../store.ts"
import { join } from "./session.ts"
import { announceEnd, endedOf, entriesOf, type Row } from "./row.ts"
import { makeSurvey } from "./survey.ts"
import { type CommitListener, Tables } from "./tables.ts"

export type { Commit, CommitListener } from "./tables.ts"

export interface MemoryStore extends Store {
  /**
   * Cuts a runner off, as its death would: nothing more that it writes is stored, it is told that it has lost its runs,
   * and those are due at once for the next runner. The listener of commits may call it, at either moment.
   */
  readonly lose: (runner: string) => void
}

const summaryOf = (row: Row): RunSummary => ({
  ...Struct.pick(row, ["id", "number", "name", "version", "status", "cancelRequested", "createdAt", "completedAt"]),
  ...Struct.pick(row, ["attributes", "parent"]),
})

const relatives = (rows: Iterable<Row>) =>
  Array.from(Iterable.take(rows, mostRelatives), ({ id, name, status }) => ({ id, name, status }))

type Place = NonNullable<RunFilter["after"]>

const newestFirst = (a: Place, b: Place) => b.createdAt - a.createdAt || b.number - a.number

const passes = (row: Row, filter: RunFilter) =>
  row.name === (filter.name ?? row.name) &&
  row.version === (filter.version ?? row.version) &&
  (filter.statuses?.includes(row.status) ?? true) &&
  row.createdAt >= (filter.createdFrom ?? -Infinity) &&
  row.createdAt < (filter.createdBefore ?? Infinity) &&
  row.parent === (filter.parent ?? row.parent) &&
  (filter.after === undefined || newestFirst(filter.after, row) < 0)

/** An empty store. It outlives the runners that join it. Without a `clock`, it cannot tell for how long some runs have been due. */
export const makeMemoryStore = (onCommit?: CommitListener, clock?: Clock.Clock): MemoryStore => {
  const tables = new Tables(onCommit, clock)

  const withRow = <A, E = never>(runId: string, use: (row: Row) => Effect.Effect<A, E>) =>
    Effect.suspend((): Effect.Effect<A, E | RunNotFound> => {
      const row = tables.runs.get(runId)
      return row === undefined ? new RunNotFound({ runId }) : use(row)
    })

  const tell = (action: "cancel" | "signal", runId: string, change: (row: Row) => void) =>
    withRow(runId, (row): Effect.Effect<void, WrongStatus> => {
      const { status } = row
      if (action === "cancel" && status === "Cancelled") return Effect.void
      if (!isActive(status) && status !== "Stuck") return new WrongStatus({ runId, action, status })
      tables.commit({ operation: action, runId }, () => change(row))
      announceEnd(row)
      return Effect.void
    })

  const store: MemoryStore = {
    survey: makeSurvey(tables, (filter, limit) => store.list(filter, limit)),
    create: (run) =>
      Effect.sync(() => {
        const known = tables.runs.get(run.id)
        if (known === undefined) tables.commit({ operation: "create", runId: run.id }, () => tables.insert(run))
        return known && { name: known.name, input: known.input }
      }),
    cancel: (runId) =>
      Effect.flatMap(Clock.currentTimeMillis, (now) => tell("cancel", runId, (row) => tables.cancel(row, now))),
    signal: (runId, { idempotencyKey, ...answer }) =>
      tell("signal", runId, (row) => {
        if (idempotencyKey !== undefined) {
          const key = JSON.stringify([answer.name, idempotencyKey])
          if (row.sent.has(key)) return
          row.sent.set(key, answer.sentAt)
        }
        tables.answer(row, answer)
      }),
    upgrade: ({ epoch, id, version }, place) =>
      Effect.sync(() => {
        const row = tables.runs.get(id)
        if (row?.epoch !== epoch || row.status === "Running") return false
        return tables.commit({ operation: "upgrade", runId: id }, () => {
          const isDue = tables.due.delete(row) || row.status === "Waiting"
          row.version = version
          if (place !== undefined) tables.joinQueue(row, place)
          if (isDue) tables.makeDue(row)
        })
      }),
    timetable: tables.timetable,
    retry: (runId) =>
      withRow(runId, (row): Effect.Effect<void, WrongStatus> => {
        const { retry, status } = row
        if (retry === null && status !== "Stuck") return new WrongStatus({ runId, action: "retry", status })
        tables.commit({ operation: "retry", runId }, () => tables.reopen(row))
        return Effect.void
      }),
    purge: ({ stoppedBy, ...filter }) =>
      Effect.sync(() => {
        const old = [...tables.runs.values()].filter((row) => passes(row, filter) && row.completedAt! <= stoppedBy)
        return old.filter((row) => tables.purge(row)).length
      }),
    get: (runId) =>
      withRow(runId, (row) => {
        const hasRunner = [...tables.runners.values()].some(({ serves }) => serves(row))
        return Effect.succeed({
          ...summaryOf(row),
          ...Struct.pick(row, ["input", "outcome", "waiting", "startAt", "cancelReason", "queueKey", "slot"]),
          hasRunner,
          holders: relatives(row.slot === "waiting" ? tables.queueOf(row.name).holdersOf(row.queueKey!) : []),
          children: relatives(tables.children.get(runId) ?? []),
        })
      }),
    history: (runId) =>
      withRow(runId, (row) =>
        Effect.succeed({
          ...Struct.pick(row, ["status", "rules", "restarts", "epoch", "round"]),
          entries: entriesOf(row),
        }),
      ),
    list: (filter, limit) =>
      Effect.sync(() => {
        const found = [...tables.runs.values()].filter((row) => passes(row, filter))
        return found.sort(newestFirst).slice(0, limit).map(summaryOf)
      }),
    ended: (runId) =>
      withRow(runId, (row) => {
        if (!isActive(row.status)) return Effect.succeed(endedOf(row))
        row.ended ??= Deferred.makeUnsafe<Ended>()
        return Deferred.await(row.ended)
      }),
    join: (member) => join(tables, member),
    lose: (runner) => tables.runners.get(runner)?.lose(),
  }
  return store
}
