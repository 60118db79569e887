// The start of a task is not recorded if it follows from an event alone. A replay may yet wait on its way there, as for a
// cache that is cold, and must come to the task before anything interrupts it. So an execution notes where its code waits
// for something that is not recorded. Any other wait of a replay is "new": no event is delivered until it ends, and the
// code after it still follows from the event before it. A new wait that outlasts the driver's patience is "overdue".
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { CurrentFrame, type Frame } from "../../core/kit/frame.ts"
import type { AnyFiber } from "../../core/kit/idle.ts"
import type { Entry } from "../record/entries.ts"
import type { WaitListener } from "./activity.ts"
import type { Execution } from "./execution.ts"
import { isWithin } from "./history.ts"
import { CurrentDecision } from "./scope.ts"

/** With no task running, a wait is noted once it has lasted this many milliseconds, so that a quick one costs nothing. */
const worthNoting = 10

const IsSleep = Context.Reference("effect-flows/durable/IsSleep", { defaultValue: () => false })

/** For a sleep that a replay does not wait through. */
export const asSleep = (sleep: Effect.Effect<void>): Effect.Effect<void> => Effect.provideService(sleep, IsSleep, true)

/** Effect has no public way to ask this. */
const isInterrupted = (fiber: AnyFiber) => (fiber as { _interruptedCause?: unknown })._interruptedCause !== undefined

const countWithin = (paths: ReadonlyArray<string>, outer: string) =>
  paths.filter((path) => isWithin(path, outer)).length

export class UnrecordedWaits implements WaitListener {
  /** The steps in which an event has interrupted an overdue wait. What lay behind that wait is unknown. */
  readonly cutOff = new Set<Frame>()
  /** By fiber, the step that waits. */
  private readonly open = new Map<AnyFiber, Frame>()
  private readonly overdue = new Map<AnyFiber, Frame>()
  /** The paths that were noted last after each event, by its `seq`. */
  private readonly notes = new Map<number, ReadonlyArray<string>>()
  private noted: ReadonlyArray<string> = []
  private position = -1
  private unnotedSince: number | undefined
  private isAfterOverdue = false
  private isComparing: boolean
  private readonly execution: Execution

  constructor(execution: Execution, entries: ReadonlyArray<Entry>) {
    const { inFlight, isLive, rules } = execution
    this.execution = execution
    this.isComparing = rules.notesUnrecordedWaits && !isLive && (entries.length > 0 || inFlight.wasAnyRunning)
    for (const { data, kind } of entries) if (kind === "Unrecorded") this.notes.set(data.after!, data.paths!)
  }

  get hasOverdue(): boolean {
    return this.overdue.size > 0
  }

  /** The replay must not go on. Ask at least once after each event. */
  get holdsReplay(): boolean {
    return this.newWaits().length > 0
  }

  began(fiber: AnyFiber): void {
    const { activity, root, rules } = this.execution
    const frame = fiber.getRef(CurrentFrame)
    if (!rules.notesUnrecordedWaits || frame?.run !== root.run || fiber.getRef(IsSleep)) return
    // Plain effects come and go with no event, so their waits count for the step around them.
    const step = frame.nearest((outer) => outer === root || outer.isTask || !outer.isWork)!
    // A replay passes over a finished task or choice, and nothing starts behind one that has no record.
    const isChoice = fiber.getRef(CurrentDecision)?.step === step
    if (isChoice || (step !== root && step.isTask)) return
    const waits = activity.isAfterNewWait && this.isAfterOverdue ? this.overdue : this.open
    waits.set(fiber, step)
  }

  ended(fiber: AnyFiber, isByEvent: boolean): boolean {
    const late = this.overdue.get(fiber)
    const isNew = !isByEvent && this.open.has(fiber) && this.isNew(this.open.get(fiber)!)
    this.open.delete(fiber)
    if (late === undefined) return isNew
    this.overdue.delete(fiber)
    this.isAfterOverdue = true
    if (!isByEvent || !isInterrupted(fiber)) return true
    this.cutOff.add(late)
    return false
  }

  /** Lets the replay go on beside its new waits. */
  giveUp(): void {
    const { history, inFlight, root, warnings } = this.execution
    // Nothing can have begun behind them.
    if (history.replaying === undefined && !inFlight.wasAnyRunning) {
      this.isComparing = false
      return
    }
    for (const [fiber, step] of this.newWaits()) {
      this.open.delete(fiber)
      this.overdue.set(fiber, step)
      warnings.once(
        `In a replay of run ${JSON.stringify(root.runId)}, ${step === root ? "its code" : `"${step.path}"`} has a long wait that is not recorded, and that it did not have before. A step behind that wait may have begun, so the run may end as RollbackIncomplete if it is interrupted there. Put the wait in a task`,
      )
    }
  }

  /** Call it before an event is delivered for the first time. */
  note(): void {
    const entry = this.change()
    if (entry !== undefined) this.execution.note(this.execution.root, entry)
  }

  /** A task may now start with no wait before it where the record has one, so the record is put right first. */
  goLive(): void {
    this.isComparing = false
    const entry = this.change()
    if (entry !== undefined) this.execution.noteFirst(this.execution.root, entry)
  }

  /** Call it while the execution is live. Gives the time at which to call it again. */
  noteInTime(): number {
    const { activity, working } = this.execution
    if (!activity.isSettled || this.changedPaths() === undefined) return Infinity
    const now = this.execution.now()
    this.unnotedSince ??= now
    const due = this.unnotedSince + worthNoting
    if (now < due && working.size === 0 && this.open.size >= this.noted.length) return due
    this.note()
    return Infinity
  }

  private advance(): void {
    const { isPastRecord, latest } = this.execution.history
    const position = latest?.seq ?? 0
    if (position === this.position) return
    if (isPastRecord) this.isComparing = false
    this.position = position
    this.noted = this.notes.get(position) ?? this.noted
    this.unnotedSince = undefined
    this.isAfterOverdue = false
  }

  private paths(): Array<string> {
    return Array.from(this.open.values(), ({ path }) => path)
  }

  /** A wait that was noted further in may have ended sooner this time, and led to this one. */
  private isNew({ path }: Frame): boolean {
    this.advance()
    return this.isComparing && countWithin(this.paths(), path) > countWithin(this.noted, path)
  }

  private newWaits(): Array<[AnyFiber, Frame]> {
    this.advance()
    if (!this.isComparing || this.open.size === 0 || this.changedPaths() === undefined) return []
    const steps = new Set([...new Set(this.open.values())].filter((step) => this.isNew(step)))
    return [...this.open].filter(([, step]) => steps.has(step))
  }

  private changedPaths(): Array<string> | undefined {
    this.advance()
    if (this.open.size === 0 && this.noted.length === 0) return undefined
    const paths = this.paths().sort()
    const isSame = paths.length === this.noted.length && paths.every((path, index) => path === this.noted[index])
    return isSame ? undefined : paths
  }

  private change() {
    const paths = this.changedPaths()
    if (paths === undefined) return undefined
    this.noted = paths
    this.unnotedSince = undefined
    return { kind: "Unrecorded", step: "", data: { after: this.position, paths } } as const
  }
}
