// What the store in memory holds, and each change to it.
import type { Clock } from "effect/Clock"
import type { RetryPlan } from "../../record/entries.ts"
import { isActive } from "../../record/status.ts"
import type { Answer, Release } from "../journal.ts"
import type { Move } from "../queues.ts"
import type { Load } from "../session.ts"
import type { NewRun, QueuePlace } from "../store.ts"
import { DueRuns } from "./due.ts"
import { Queue } from "./queues.ts"
import { announceEnd, type EntryRow, isOpen, type Row, startAfresh } from "./row.ts"
import type { Timetable } from "./schedules.ts"
import { Timers } from "./timers.ts"
import { MemoryTimetable } from "./timetable.ts"

/** A change that is about to be made, or has just been. */
export interface Commit {
  readonly operation:
    | "create"
    | "cancel"
    | "signal"
    | "retry"
    | "purge"
    | "upgrade"
    | "setAttributes"
    | "admit"
    | "setCrashes"
    | "append"
    | "release"
    | "giveBack"
  readonly runId: string
  /** The runner that makes it. None for a client's. */
  readonly runner?: string | undefined
  readonly entry?: EntryRow | undefined
}

export type CommitListener = (commit: Commit, moment: "before" | "after") => void

export interface LiveRunner {
  /** Says that a run may be due. */
  readonly nudge: () => void
  /** Cuts it off. */
  readonly lose: () => void
  readonly serves: (row: Row) => boolean
  readonly has: (lane: string) => boolean
  readonly holds: (row: Row) => boolean
  readonly joinedAt: number
  readonly load: () => Load
}

export class Tables {
  readonly runs = new Map<string, Row>()
  /** By the id of their parent. */
  readonly children = new Map<string, Set<Row>>()
  readonly due = new DueRuns()
  readonly timetable = new MemoryTimetable()
  /** By the name of their workflow. */
  readonly timetables = new Map<string, Timetable>()
  /** The runner that has reserved each id. */
  readonly reserved = new Map<string, string>()
  /** The runners that are alive, by name. */
  readonly runners = new Map<string, LiveRunner>()
  readonly queues = new Map<string, Queue>()
  private readonly timers = new Timers()
  private readonly expiries = new Timers()
  private readonly onCommit: CommitListener | undefined
  private readonly clock: Clock | undefined
  private lastNumber = 0

  constructor(onCommit: CommitListener | undefined, clock: Clock | undefined) {
    this.onCommit = onCommit
    this.clock = clock
  }

  /** Every change goes through here. False, and nothing changes, if its runner has been lost by then. */
  commit(commit: Commit, change: () => void, isLost?: () => boolean): boolean {
    if (isLost?.()) return false
    this.onCommit?.(commit, "before")
    if (isLost?.()) return false
    change()
    this.onCommit?.(commit, "after")
    return true
  }

  insert(run: NewRun): void {
    const row: Row = {
      ...run,
      attributes: run.attributes ?? null,
      parent: run.parent ?? null,
      isDetached: run.isDetached ?? false,
      startAt: run.startAt ?? null,
      queueKey: run.queueKey ?? null,
      priority: run.priority ?? 0,
      retention: run.retention,
      slot: null,
      cancelReason: null,
      round: 0,
      lastAnswer: 0,
      sent: new Map(),
      number: ++this.lastNumber,
      status: "Pending",
      cancelRequested: false,
      completedAt: null,
      outcome: null,
      waiting: null,
      entries: new Map(),
      answers: [],
      epoch: 0,
      retry: null,
      restarts: "[]",
      crashes: 0,
      progress: 0,
      hasNews: false,
      dueAt: undefined,
      holder: undefined,
      ended: undefined,
    }
    this.runs.set(run.id, row)
    if (row.parent !== null) this.children.set(row.parent, (this.children.get(row.parent) ?? new Set<Row>()).add(row))
    if (row.queueKey !== null) this.queueOf(row.name).setSlot(row, "arriving")
    else if (row.startAt !== null) this.timers.set(row, row.startAt)
    else this.due.add(row)
    this.nudge()
  }

  /** Moves a schedule on by `advance`, and in the same commit stores its run, if it has one whose id is free. */
  readonly startScheduled = (run: NewRun | undefined, advance: () => void): void => {
    if (run === undefined || this.runs.has(run.id)) return advance()
    this.commit({ operation: "create", runId: run.id }, () => {
      advance()
      this.insert(run)
    })
  }

  /** Deletes a run that has stopped, unless its parent has not ended, or may be retried and come back to it. */
  purge(row: Row): boolean {
    const parent = this.runs.get(row.parent ?? "")
    const mayBeRetried = parent?.status === "Failed" || parent?.status === "RollbackIncomplete"
    if (isOpen(parent) || (mayBeRetried && row.status !== "Success" && !row.isDetached)) return false
    return this.commit({ operation: "purge", runId: row.id }, () => {
      this.runs.delete(row.id)
      row.epoch++
      if (row.parent !== null) this.children.get(row.parent)?.delete(row)
      if (row.slot !== null) this.queueOf(row.name).forget(row)
      this.nudge()
    })
  }

  queueOf(name: string): Queue {
    if (!this.queues.has(name)) this.queues.set(name, new Queue())
    return this.queues.get(name)!
  }

  /** Call it for a run that is not among the due ones. */
  joinQueue(row: Row, place: QueuePlace): void {
    if (row.queueKey !== null) return
    Object.assign(row, place)
    row.dueAt = undefined
    if (!isActive(row.status)) return
    // One that has not begun would count as new if it arrived, and be skipped or replace another.
    if (row.epoch === 0) row.startAt ??= row.createdAt
    this.queueOf(row.name).setSlot(row, row.epoch === 0 ? "delayed" : "arriving")
    this.nudge()
  }

  answer(row: Row, answer: Omit<Answer, "number">): void {
    row.answers.push({ ...answer, number: ++row.lastAnswer })
    this.tell(row)
  }

  cancel(row: Row, now: number): void {
    row.cancelRequested = true
    if (row.epoch === 0) this.release(row, { status: "Cancelled", completedAt: now })
    this.tell(row)
  }

  /** Passes news on to the runner that holds the run, or else makes the run due. */
  tell(row: Row): void {
    row.hasNews = true
    if (row.status === "Running") row.holder?.notify()
    else if (isActive(row.status) && row.epoch > 0) this.makeDue(row)
  }

  makeDue(row: Row): void {
    if (row.slot === null || row.slot === "held") {
      this.due.add(row)
      row.dueAt ??= this.clock?.currentTimeMillisUnsafe()
    }
    this.nudge()
  }

  nudge(): void {
    for (const runner of this.runners.values()) runner.nudge()
  }

  claim(row: Row): void {
    this.due.delete(row)
    row.epoch++
    row.status = "Running"
    row.dueAt = undefined
    row.startAt = null
    row.waiting = null
    row.hasNews = false
  }

  /** For a run whose runner has died. */
  recover(row: Row): void {
    let progress = 0
    for (const { kind, seq } of row.entries.values()) if (kind === "Task") progress = Math.max(progress, seq)
    this.release(row, { status: "Pending" }, progress > row.progress ? 1 : Math.max(row.crashes, 1))
    row.progress = progress
  }

  /** Every run that stops does so here. */
  release(row: Row, { completedAt, next, outcome, retry, status, waiting, wakeAt }: Release, crashes = 0): void {
    this.due.delete(row)
    if (next !== undefined) startAfresh(row, next)
    if (next?.place !== undefined) this.joinQueue(row, next.place)
    row.dueAt = undefined
    row.crashes = crashes
    row.epoch++
    row.holder = undefined
    row.status = status
    row.waiting = waiting ?? null
    row.outcome = outcome ?? null
    row.retry = retry ?? null
    row.completedAt = completedAt ?? null
    if (!isOpen(row)) return this.passOnEnd(row)
    if (status === "Stuck") return
    if (status === "Pending" || row.hasNews) return this.makeDue(row)
    if (wakeAt === undefined) return
    this.timers.set(row, wakeAt)
    this.nudge()
  }

  reopen(row: Row): void {
    const hasFailed = row.status === "Failed"
    if (row.retry !== null) {
      const { forget, fromTurn, restarts } = JSON.parse(row.retry) as RetryPlan
      for (const seq of forget) row.entries.delete(seq)
      for (const entry of row.entries.values()) {
        const isLater = fromTurn !== null && entry.turn !== null && entry.turn >= fromTurn
        if (entry.kind === "Cancel" && (hasFailed || isLater)) row.entries.delete(entry.seq)
        else if (isLater) entry.turn = null
      }
      row.restarts = JSON.stringify(restarts)
    }
    if (hasFailed) Object.assign(row, { cancelRequested: false, cancelReason: null })
    if (row.queueKey !== null && row.slot !== "held") this.queueOf(row.name).setSlot(row, "arriving")
    this.release(row, { status: "Pending" })
  }

  /** Does what is due at this time: timers, the moves of queues, and purges. Gives the time of the next, or `Infinity`. */
  advance(now: number): number {
    const expire = (row: Row) =>
      this.purge(row) || this.expiries.set(row, now + Math.min(Math.max(row.retention!, 1000), 3_600_000))
    const isServed = (row: Row) => [...this.runners.values()].some(({ serves }) => serves(row))
    const queues = [...this.queues.values()].filter((queue) => !queue.awaitsLimits(isServed))
    return Math.min(
      this.timers.fire(now, (row) => this.makeDue(row)),
      ...queues.map((queue) => queue.advance(now, (run, row) => this.move(row, run, now))),
      this.expiries.fire(now, expire),
    )
  }

  private move(row: Row, { reason, to }: Move["runs"][number], now: number): void {
    if (reason === undefined) {
      this.queueOf(row.name).setSlot(row, to ?? null)
      if (to === "held") this.makeDue(row)
      return
    }
    row.cancelReason = reason
    this.commit({ operation: "cancel", runId: row.id }, () => this.cancel(row, now))
    announceEnd(row)
  }

  private passOnEnd(row: Row): void {
    const { completedAt, id, retention, slot, status } = row
    const parent = row.isDetached ? undefined : this.runs.get(row.parent ?? "")
    if (isOpen(parent)) this.answer(parent!, { name: "", key: id, value: "null", sentAt: completedAt! })
    const keepsSlot = status === "RollbackIncomplete" && row.cancelReason !== null
    if (slot !== null && !keepsSlot) this.queueOf(row.name).setSlot(row, slot === "held" ? "freed" : null)
    if (retention !== undefined && status !== "RollbackIncomplete") this.expiries.set(row, completedAt! + retention)
    if (slot !== null || retention !== undefined) this.nudge()
  }
}
