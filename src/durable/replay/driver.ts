// The driver of an execution. The code is "idle" when no task runs, nothing is being written, and each of its fibers
// waits for an event. No transition to Stuck depends on time.
//
//   state        when                                                        next
//   Replaying    every recorded event has been delivered                     CatchingUp
//                idle, and the next event is optional                        Replaying, past that event
//                idle, and a sleep that is not recorded is held              Replaying, with that sleep ended
//                idle otherwise: the code will never ask for the next event  released as Stuck
//   CatchingUp   waits fell due while the run had no runner                  CatchingUp, with the oldest ended
//                none is due                                                 Working
//   Working      idle, with only waits that are far off                      Resting
//   Resting      anything happens                                            Working
//                nothing has for a while                                     released as Waiting
//   any          the code ends                                               released as it ended
//                the execution halts                                         released as Stuck, or lost
//
// A run's first execution begins in Working, and any other in Replaying. Tasks start only from Working on.
// Before that, nothing moves for a while if the code has a wait that is new: see `unrecordedWaits.ts`.
// In a run that was retried, new work also waits for the events that the retry has kept: see `keptEvents.ts`.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { CurrentPlace } from "../../core/kit/place.ts"
import type { Entry } from "../record/entries.ts"
import type { Release } from "../store/journal.ts"
import { ending, mismatch, stuck } from "./ending.ts"
import type { Execution } from "./execution.ts"
import { isOptional } from "./history.ts"
import type { HeldSleep } from "./readings.ts"
import { patience } from "./unrecordedWaits.ts"

/** How a runner reaches the execution that it is driving. */
export class Mailbox {
  /** Something has been asked of the run since the driver last looked. */
  hasNews = false
  execution: Execution | undefined

  readonly notify = (): void => {
    this.hasNews = true
    this.execution?.scheduleDelivery()
  }
}

type State = "Replaying" | "CatchingUp" | "Working" | "Resting"

/** The next state, the time until which to stay in this one unless something changes, or how to release the run. */
type Transition = State | number | Release

/** How long a run is idle before it leaves memory, in milliseconds. */
const linger = 250
/** One that waits for children stays this much longer for each entry, so that its replays take a small share of its time. */
const lingerPerEntry = 10
/** It stays for a timer that is nearer than this. */
const nearTimer = 1500
/** Overdue waits that are this close may have ended in either order, so they share a commit. */
const sameMoment = 250
/** A replay that stands still for this long says where. */
const longWait = 60_000
/** While a replay stands at one event, it ends so many held sleeps. The first few take up to a second, as a backoff. */
const heldSleeps = { most: 1000, slow: 30, longest: 1000 }

export class Driver {
  private readonly transitions: Record<State, () => Transition> = {
    Replaying: () => this.replay(),
    CatchingUp: () => this.catchUp(),
    Working: () => this.work(),
    Resting: () => this.rest(),
  }
  private state: State
  /** When the answers were last read. */
  private readAt = -Infinity
  /** Since when the state and the latest event have been what they are, and how many sleeps were ended meanwhile. */
  private still: { readonly latest: Entry | undefined; readonly since: number; sleeps: number; hasWarned: boolean }
  private readonly execution: Execution
  private readonly mailbox: Mailbox
  private readonly held: ReadonlySet<HeldSleep>

  constructor(execution: Execution, mailbox: Mailbox, held: ReadonlySet<HeldSleep>) {
    this.execution = execution
    this.mailbox = mailbox
    this.held = held
    this.state = execution.isLive ? "Working" : "Replaying"
    this.still = this.stillFromNow()
  }

  /** Goes on until the code ends or can get no further. Gives nothing if the run has been lost. */
  run(code: Fiber.Fiber<unknown, unknown>): Effect.Effect<Release | undefined> {
    const { execution } = this
    const { changed, warnings } = execution
    const loop: Effect.Effect<Release | undefined> = Effect.suspend(() => {
      while (true) {
        changed.closeUnsafe()
        if (warnings.pending.length > 0) return Effect.andThen(Effect.logWarning(warnings.pending.shift()), loop)
        if (execution.halted?._tag === "Stuck") return Effect.succeed(stuck(execution.halted.problem, execution.now()))
        if (execution.halted !== undefined) return Effect.undefined
        const exit = code.pollUnsafe()
        if (exit !== undefined) {
          const end = ending(execution, exit)
          return Effect.as(
            Effect.forEach(warnings.pending.splice(0), (warning) => Effect.logWarning(warning)),
            end,
          )
        }
        if (this.needsAnswers) return Effect.andThen(this.readAnswers(), loop)

        if (this.still.latest !== execution.history.latest) this.still = this.stillFromNow()
        const next = this.transitions[this.state]()
        if (typeof next === "object") return Effect.succeed(next)
        if (next === Infinity) return Effect.andThen(this.makingRoom(changed.await), loop)
        if (typeof next === "number") {
          // Whole milliseconds, as a virtual clock does not move for less than a nanosecond.
          const millis = Math.max(Math.ceil(next - execution.now()), 0)
          return Effect.andThen(this.makingRoom(Effect.timeoutOption(changed.await, millis)), loop)
        }
        if (next !== this.state) this.still = this.stillFromNow()
        this.state = next
      }
    })
    return loop
  }

  /** The children that the run waits for may need its place. */
  private makingRoom(wait: Effect.Effect<unknown>): Effect.Effect<unknown> {
    const { isIdle, setting, waits } = this.execution
    const place = waits.hasChildren && isIdle ? Context.get(setting.services, CurrentPlace) : undefined
    return place === undefined ? wait : place.awaitingPermit(wait)
  }

  private replay(): Transition {
    const { execution, still } = this
    const next = execution.history.replaying
    if (next === undefined) return "CatchingUp"
    if (execution.unrecorded.holdsReplay) return this.standStill(execution.unrecorded)
    if (!execution.isIdle) return this.warnOfLongWait(next)
    if (isOptional(next)) {
      execution.history.passOver()
      execution.scheduleDelivery()
      return Infinity
    }
    // The code may have a sleep that it lacked at first, as when a plain effect has to try again.
    const [sleep] = Array.from(this.held).sort((a, b) => a.millis - b.millis)
    if (sleep === undefined || still.sleeps === heldSleeps.most) return stuck(mismatch(next), execution.now())
    still.sleeps++
    const isSlow = still.sleeps <= heldSleeps.slow && execution.setting.onlyReplays !== true
    sleep.endAfter(isSlow ? Math.min(sleep.millis, heldSleeps.longest) : 0)
    return "Replaying"
  }

  private catchUp(): Transition {
    const { execution } = this
    const { activity, history, waits } = execution
    if (execution.unrecorded.holdsReplay && !execution.setting.onlyReplays) return this.standStill(execution.unrecorded)
    if (execution.endsOnTheWay > 0) return Infinity
    if (!history.isDrained || !activity.isSettled || execution.isCancellationDue) return Infinity
    if (execution.setting.onlyReplays) return this.verdict()
    execution.inFlight.hasReachedAll = true
    // An answer that came before a deadline must win, also if its wait only begins once an earlier one has ended.
    if (waits.endDue(this.knownUntil, waits.lastAnswer === 0 ? Infinity : sameMoment)) return "CatchingUp"
    execution.unrecorded.goLive()
    execution.isLive = true
    execution.scheduleDelivery()
    return "Working"
  }

  private work(): Transition {
    const { endsOnTheWay, kept, unrecorded, waits, working } = this.execution
    const noteAt = unrecorded.noteInTime()
    if (endsOnTheWay > 0) return noteAt
    if (waits.endDue(this.knownUntil)) return "Working"
    if (kept.followsRecord && working.size === 0 && !waits.hasAny) return this.standStill(kept)
    return this.mayLeave ? "Resting" : Math.min(waits.next, noteAt)
  }

  /** Until `hold` ends, or has lasted too long. */
  private standStill(hold: { giveUp(): void }): Transition {
    const { execution } = this
    const until = this.still.since + patience
    if (execution.now() < until) return until
    hold.giveUp()
    execution.scheduleDelivery()
    return this.state
  }

  private rest(): Transition {
    if (!this.mayLeave) return "Working"
    const { history, waits } = this.execution
    const leaveAt = this.still.since + linger + (waits.hasChildren ? history.entries.length * lingerPerEntry : 0)
    return this.execution.now() < leaveAt ? leaveAt : this.asleep()
  }

  private get mayLeave(): boolean {
    const { execution } = this
    const { history, visits, waits } = execution
    if (!waits.hasAny || !execution.isIdle || !history.isDrained || visits.isInBulkhead) return false
    return waits.next - execution.now() > nearTimer
  }

  /** For an execution that only replays. */
  private verdict(): Release {
    const { execution } = this
    const [problem] = Array.from(execution.unstarted).flatMap((task) => execution.checkNew(task) ?? [])
    return problem === undefined ? this.asleep() : stuck(problem, execution.now())
  }

  private asleep(): Release {
    const { waits } = this.execution
    const wakeAt = waits.next === Infinity ? undefined : waits.next
    return { status: "Waiting", waiting: JSON.stringify(waits.describe()), wakeAt }
  }

  /** Up to this time, no answer that a wait could take has gone unread. */
  private get knownUntil(): number {
    const now = this.execution.now()
    return this.execution.waits.hasSignals ? Math.min(now, this.readAt) : now
  }

  /** An answer that was sent before a deadline must be seen before it. */
  private get needsAnswers(): boolean {
    const { execution, readAt } = this
    const { waits } = execution
    if (this.mailbox.hasNews) return true
    if (waits.hasSignals) return readAt === -Infinity || (readAt < waits.next && waits.next <= execution.now())
    return this.state === "CatchingUp" && readAt === -Infinity && waits.countDue(execution.now()) > 1
  }

  private readAnswers(): Effect.Effect<void> {
    const { execution } = this
    const { claim, journal } = execution.setting
    this.mailbox.hasNews = false
    this.readAt = execution.now()
    return Effect.flatMap(journal.inbox(claim, execution.waits.lastAnswer), ({ answers, standing }) => {
      execution.waits.receive(answers)
      execution.learn(standing)
      return Effect.yieldNow
    })
  }

  private warnOfLongWait({ data, step }: Entry): Transition {
    const { execution, still } = this
    const path = execution.activity.unrecordedWait
    if (path === undefined || still.hasWarned || execution.setting.onlyReplays) return Infinity
    if (execution.now() < still.since + longWait) return still.since + longWait
    still.hasWarned = true
    const where = path === "" ? "its code" : `"${path}"`
    execution.warnings.add(
      `The replay of run ${JSON.stringify(execution.root.runId)} has not come to "${data.path ?? step}", since ${where} waits for something that is not recorded. If that wait never ends, the code no longer matches its record`,
    )
    return Infinity
  }

  private stillFromNow() {
    return { latest: this.execution.history.latest, since: this.execution.now(), sleeps: 0, hasWarned: false }
  }
}
