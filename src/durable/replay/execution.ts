import type * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import type { Children } from "../../core/kit/fibers.ts"
import type { Frame } from "../../core/kit/frame.ts"
import { onLibrary } from "../../core/kit/idle.ts"
import type { Entry, Restart } from "../record/entries.ts"
import { namingFor } from "../record/names.ts"
import { Namesakes } from "../record/namesakes.ts"
import { type Rules, rulesOf } from "../record/rules.ts"
import type { Continuation, Standing } from "../store/journal.ts"
import { Activity } from "./activity.ts"
import { Claims } from "./claims.ts"
import { type Draft, History } from "./history.ts"
import { InFlight } from "./inFlight.ts"
import { KeptEvents } from "./keptEvents.ts"
import { NamedChildren } from "./namedChildren.ts"
import { retriedChildIn } from "./restarts.ts"
import type { Setting } from "./setting.ts"
import { UnrecordedWaits } from "./unrecordedWaits.ts"
import { Visits } from "./visits.ts"
import { type Wait, Waits } from "./waits.ts"
import { Warnings } from "./warnings.ts"

/** Why an execution ends before its code does. */
export type Halt = { readonly _tag: "Lost" | "Left" } | { readonly _tag: "Stuck"; readonly problem: string }

/** An entry that is about to be written. It ends now, and by default also began now. */
export type NewEntry = Pick<Entry, "kind" | "step" | "data"> & { readonly startedAt?: number }

/** One run of a workflow's code from the top: first over what is recorded, then live. */
export class Execution {
  readonly activity: Activity
  readonly claims: Claims
  readonly history: History
  readonly inFlight: InFlight
  readonly kept: KeptEvents
  readonly namedChildren: NamedChildren
  readonly namesakes: Namesakes
  readonly unrecorded: UnrecordedWaits
  readonly visits: Visits
  readonly waits: Waits
  readonly warnings: Warnings
  readonly setting: Setting
  readonly root: Frame
  readonly rules: Rules
  /** What retries of the run have left: see `RetryPlan`. */
  readonly restarts: ReadonlyArray<Restart>
  /** Of those: the epoch with which each child had ended. */
  readonly retriedChildren: ReadonlyMap<string, number>
  /** Opens whenever the execution may need its driver. */
  readonly changed = Latch.makeUnsafe(true)
  /** The tasks that are running. */
  readonly working = new Map<Children, { readonly step: Frame; readonly startedAt: number }>()
  /** The paths, each with a slash, of the nodes that the replay has interrupted. Nothing more starts inside them. */
  readonly cutShort: Array<string> = []
  /** For an execution that only replays: the tasks that it has come to, and would have run. */
  readonly unstarted = new Set<Frame>()
  /** Whether new tasks may start. */
  isLive: boolean
  /** The runner is about to let go of the run. */
  isLeaving = false
  halted: Halt | undefined
  cancellation: "none" | "asked" | "recorded" | "delivered"
  /** Set once the code has been interrupted for the run to start afresh. */
  next: Pick<Continuation, "version" | "input"> | undefined
  /** The ends of children that are being read. They may have come before a deadline, so no other wait ends meanwhile. */
  endsOnTheWay = 0
  /** The entries that are not committed yet, and the `request`s that are under way. */
  unwritten = 0
  /** The entries that no task may start before. */
  private prerequisites = 0
  private readonly awaitingLive = new Set<() => void>()
  /** For each fiber that waits for this execution, the way to interrupt that wait. */
  private readonly parked = new Set<() => void>()
  private isDeliveryScheduled = false
  private readonly clock: Clock.Clock
  private readonly onCancel: () => void

  constructor(setting: Setting, entries: Array<Entry>, root: Frame, clock: Clock.Clock, onCancel: () => void) {
    const { claim, journal } = setting
    this.setting = setting
    this.root = root
    this.clock = clock
    this.onCancel = onCancel
    this.restarts = JSON.parse(claim.restarts) as Array<Restart>
    this.retriedChildren = new Map(this.restarts.flatMap(retriedChildIn))
    this.namedChildren = new NamedChildren(this.restarts)
    this.claims = new Claims(entries)
    root.run.round = claim.round
    this.rules = rulesOf(claim.rules)
    this.namesakes = new Namesakes(this.rules, entries)
    root.run.numbersLateWrappers = this.rules.numbersLateWrappers
    root.run.naming = namingFor(this.rules, entries)
    root.run.replayedTime = () => this.replayedTime
    this.isLive = claim.epoch === 1
    this.cancellation = claim.cancel ? "asked" : "none"
    this.visits = new Visits(root, claim.parent !== null)
    this.warnings = new Warnings(this)
    this.waits = new Waits(({ path }, problem) => this.warnings.add(`An answer to "${path}" was refused: ${problem}`))
    this.history = new History(entries, (entry, done) => {
      this.unwritten++
      journal.append(claim, entry, (standing) => {
        this.unwritten--
        this.learn(standing)
        done()
      })
    })
    this.inFlight = new InFlight(this)
    this.kept = new KeptEvents(this)
    this.unrecorded = new UnrecordedWaits(this, entries)
    this.activity = new Activity(this.rules, this.unrecorded, () => this.scheduleDelivery())
    const cancel = this.history.find("Cancel", "", root)
    if (cancel !== undefined) this.askCancel(cancel)
  }

  /** Nothing will happen until a timer is due, an answer comes, or the driver acts. */
  get isIdle(): boolean {
    const { activity } = this
    const isBusy = this.isDeliveryScheduled || this.unwritten > 0 || this.working.size > 0
    return !isBusy && activity.isSettled && activity.unrecordedWait === undefined
  }

  /** While the code only repeats what an earlier execution did: the time that it has come to. */
  get replayedTime(): number | undefined {
    const { entries, isPastRecord, latest } = this.history
    return this.isLive || isPastRecord ? undefined : (latest?.completedAt ?? entries[0]?.startedAt ?? this.now())
  }

  get mayWork(): boolean {
    return this.isLive && !this.isLeaving && this.halted === undefined && this.prerequisites === 0
  }

  get isCancellationDue(): boolean {
    return this.cancellation === "asked" && this.history.replaying === undefined && !this.kept.comeFirst
  }

  now(): number {
    return this.clock.currentTimeMillisUnsafe()
  }

  learn(standing: Standing): void {
    if (standing === "lost") return this.halt({ _tag: "Lost" })
    if (standing === "cancelled" && this.cancellation === "none") this.cancellation = "asked"
    this.scheduleDelivery()
  }

  halt(why: Halt): void {
    this.halted ??= why
    this.scheduleDelivery()
  }

  continueWith(next: NonNullable<Execution["next"]>): void {
    this.next ??= next
    this.onCancel()
  }

  /** Why a task that has no record must not run, if it may be one that has. */
  checkNew(task: Frame): string | undefined {
    return this.namesakes.checkNew(task, (note) => this.history.used.has(note))
  }

  /** Stops the run for good, and the caller with it. */
  stuck(problem: string): Effect.Effect<never> {
    this.halt({ _tag: "Stuck", problem })
    return Effect.interrupt
  }

  /** After a halt: interrupts the tasks and waits, also those that a saga shields. */
  stop(): void {
    for (const children of this.working.keys()) children.stop()
    for (const abort of this.parked) abort()
  }

  /** Waits until all that is recorded has been replayed, and what new work depends on is committed. */
  readonly whenLive: Effect.Effect<void> = Effect.suspend(() =>
    this.kept.isActive ? Effect.andThen(this.kept.giveWay(), this.whenMayWork) : this.whenMayWork,
  )

  private readonly whenMayWork: Effect.Effect<void> = Effect.suspend(() =>
    this.mayWork ? Effect.void : Effect.andThen(this.park(this.holdUntilLive), this.whenMayWork),
  )

  readonly holdUntilLive = (wake: () => void): (() => void) => {
    this.awaitingLive.add(wake)
    return () => this.awaitingLive.delete(wake)
  }

  /** Waits for a recorded event's turn. */
  replay(step: Frame, entry: Entry): Effect.Effect<void> {
    const problem = this.namesakes.checkRecorded(step, entry)
    if (problem !== undefined) return this.stuck(problem)
    if (entry.turn !== null) return this.awaitTurn(entry)
    return this.setting.onlyReplays ? this.whenLive : this.kept.regain(entry, step.path)
  }

  awaitTurn(entry: Entry): Effect.Effect<void> {
    return this.park((wake) => this.history.ask(entry, wake))
  }

  /** Records an event, and waits for its turn. */
  record(step: Frame, entry: NewEntry): Effect.Effect<void> {
    const stamped = { ...entry, data: this.namesakes.stamped(step, entry.kind, entry.data) }
    return this.park((wake) => this.history.ask(this.history.add(this.dated(stamped), step), wake))
  }

  /** `done` is called after the commit, or once it is known that there will be none. */
  note(step: Frame, entry: NewEntry, done?: () => void): void {
    if (this.halted === undefined) this.history.note(this.dated(entry), step, done)
    else done?.()
  }

  /** Writes a note, and lets no task start until that is committed. */
  noteFirst(step: Frame, entry: NewEntry): void {
    this.note(step, entry, this.holdTasks())
  }

  /** Lets no task start until the function that it gives is called. */
  holdTasks(): () => void {
    this.prerequisites++
    return () => this.prerequisites--
  }

  wait(wait: Wait): Effect.Effect<void> {
    const ended = this.park((wake) => this.waits.add(wait, wake))
    return this.kept.isActive ? Effect.andThen(this.kept.giveWay(wait.path), ended) : ended
  }

  /** Waits until the `wake` that `register` is given is called. `register` may give the way to withdraw. */
  park(register: (wake: () => void) => (() => void) | void): Effect.Effect<void> {
    return Effect.callback((resume) => {
      if (this.halted !== undefined) return resume(Effect.interrupt)
      const end = (next?: Effect.Effect<void>) => {
        if (!this.parked.delete(abort)) return
        withdraw?.()
        if (next !== undefined) resume(next)
      }
      const abort = () => end(Effect.interrupt)
      this.parked.add(abort)
      const withdraw = register(() => end(Effect.void))
      this.scheduleDelivery()
      return Effect.sync(() => end())
    }, onLibrary)
  }

  /** Delivers what can be delivered once the code that is running now has settled, and then calls the driver. */
  scheduleDelivery(): void {
    if (this.isDeliveryScheduled) return
    this.isDeliveryScheduled = true
    this.setting.dispatcher.scheduleTask(() => {
      let hasMoved = true
      while (hasMoved && this.halted === undefined && this.activity.isSettled) {
        hasMoved = this.activity.afterEvent(this.deliverOne)
      }
      this.isDeliveryScheduled = false
      this.changed.openUnsafe()
    }, 0)
  }

  private readonly deliverOne = (): boolean => {
    const { history, unrecorded } = this
    if (unrecorded.holdsReplay) return unrecorded.release()
    const next = history.replaying
    // Ahead of the new events that are waiting, so that no step starts once the cancellation is known.
    const cancels = this.isCancellationDue
    if (cancels || (next === undefined && history.canDeliver)) unrecorded.note()
    if (cancels) this.askCancel(history.add(this.dated({ kind: "Cancel", step: "", data: {} }), this.root))
    else if (this.cancellation !== "recorded" && this.kept.release()) return true
    if (next?.kind === "Start" && this.cutShort.some((path) => next.step.startsWith(path))) history.passOver()
    if (this.awaitingLive.size === 0 || !this.mayWork || this.cancellation === "recorded") return history.deliverNext()
    for (const wake of Array.from(this.awaitingLive)) wake()
    return true
  }

  private dated({ data, kind, startedAt, step }: NewEntry): Draft {
    const completedAt = this.now()
    return { kind, step, data, startedAt: startedAt ?? completedAt, completedAt }
  }

  private askCancel(entry: Entry): void {
    this.cancellation = "recorded"
    const deliver = () => {
      this.cancellation = "delivered"
      this.onCancel()
    }
    this.history.ask(entry, deliver, true)
  }
}

/** The service that only a durable run provides. */
export interface DurableRun {
  readonly _: "effect-flows/DurableRun"
}

export const CurrentExecution = Context.Service<DurableRun, Execution>("effect-flows/DurableRun")
