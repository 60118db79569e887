// The start of a task is not recorded if it follows from an event alone. A replay may yet wait on its way there, as for a
// cache that is cold, and must come to the task before anything interrupts it. So an execution notes where its code waits
// for something that is not recorded. Any other wait of a replay is "new": no event is delivered until it ends, and the
// code after it still follows from the event before it. A new wait that outlasts `patience` is "overdue".
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { CurrentFrame, type Frame } from "../../core/kit/frame.ts"
import type { AnyFiber } from "../../core/kit/idle.ts"
import type { Entry } from "../record/entries.ts"
import type { WaitListener } from "./activity.ts"
import { CurrentDecision } from "./currentDecision.ts"
import type { Execution } from "./execution.ts"
import { isPlain } from "./visits.ts"
import { type Counts, WaitCounts } from "./waitCounts.ts"

/** A replay stands still for this many milliseconds at a new wait, which may be one that only the rest of the run can end. */
export const patience = 10_000

/** With no task running, a wait is noted once it has lasted this many milliseconds, so that a quick one costs nothing. */
const worthNoting = 10

const IsSleep = Context.Reference("effect-flows/durable/IsSleep", { defaultValue: () => false })

/** For a sleep that a replay does not wait through. */
export const asSleep = (sleep: Effect.Effect<void>): Effect.Effect<void> => Effect.provideService(sleep, IsSleep, true)

/** Effect has no public way to ask this. */
const isInterrupted = (fiber: AnyFiber) => (fiber as { _interruptedCause?: unknown })._interruptedCause !== undefined

interface Overdue {
  readonly step: Frame
  /** Names the step and the event after which the replay stood still. */
  readonly id: string
}

export class UnrecordedWaits implements WaitListener {
  /** The steps in which an event has interrupted an overdue wait, with its turn. What lay behind the wait is unknown. */
  readonly cutOff = new Map<Frame, number>()
  /** By fiber, the step that waits. */
  private readonly open = new Map<AnyFiber, Frame>()
  private readonly overdue = new Map<AnyFiber, Overdue>()
  /** What was noted after each event, by its `seq`. */
  private readonly notes = new Map<number, Counts>()
  /** The ids of the overdue waits that an event has ended. To stand still for them again would be in vain. */
  private readonly outwaited: Set<string>
  /** The sleeps that may be new, which is known once the code has settled. */
  private readonly sleeps = new Map<(isNew: boolean) => void, Frame>()
  private readonly counts: WaitCounts
  private position = -1
  private unnotedSince: number | undefined
  private isAfterOverdue = false
  private isComparing: boolean
  private readonly execution: Execution

  constructor(execution: Execution, entries: ReadonlyArray<Entry>) {
    const { inFlight, isLive, rules } = execution
    this.execution = execution
    this.isComparing = rules.notesUnrecordedWaits && !isLive && (entries.length > 0 || inFlight.wasAnyRunning)
    const notes = entries.filter(({ kind }) => kind === "Unrecorded").map(({ data }) => data)
    for (const { after, waits } of notes) this.notes.set(after!, [...(this.notes.get(after!) ?? []), ...waits!])
    this.counts = new WaitCounts(notes.flatMap(({ waits }) => waits!))
    this.outwaited = new Set(entries.filter(({ kind }) => kind === "Outwaited").map(({ step }) => step))
  }

  get hasOverdue(): boolean {
    return this.overdue.size > 0
  }

  /** The replay must not go on. Ask at least once after each event. */
  get holdsReplay(): boolean {
    this.advance()
    if (this.sleeps.size > 0) return true
    if (!this.isComparing) return false
    for (const path of this.counts.extra.keys()) if (this.isNew(path)) return true
    return false
  }

  began(fiber: AnyFiber): void {
    const { activity, root, rules } = this.execution
    const frame = fiber.getRef(CurrentFrame)
    if (!rules.notesUnrecordedWaits || frame?.run !== root.run || fiber.getRef(IsSleep)) return
    const step = this.placeOf(frame)
    // A replay passes over a finished task or choice, and nothing starts behind one that has no record.
    const isChoice = fiber.getRef(CurrentDecision)?.step === step
    if (isChoice || (step !== root && step.isTask)) return
    if (activity.isAfterNewWait && this.isAfterOverdue) {
      this.overdue.set(fiber, { step, id: this.idOf(step) })
      return
    }
    this.open.set(fiber, step)
    this.counts.add(step.path, 1)
  }

  /**
   * Call it as a sleep begins that has no recorded end. Gives whether it is new, and so is to run as any other new wait.
   * Only a short one with nothing beside it in its step can be. Any other may be a timeout, which must not end first.
   */
  beginSleep(frame: Frame, id: string, millis: number): Effect.Effect<boolean> {
    const { execution } = this
    const { history, rules, visits } = execution
    const step = this.placeOf(frame)
    const mayBeNew = rules.notesUnrecordedWaits && millis < patience && !visits.hasStepsIn(step)
    if (!mayBeNew || history.find("Sleeping", id, frame) !== undefined) return Effect.succeed(false)
    this.advance()
    let isNew = false
    const judged = execution.park((wake) => {
      const judge = (isAlone: boolean) => {
        isNew = isAlone
        wake()
      }
      this.sleeps.set(judge, step)
      return () => this.sleeps.delete(judge)
    })
    return Effect.map(this.isComparing && this.mayHideSteps ? judged : Effect.void, () => {
      if (!isNew) execution.note(frame, { kind: "Sleeping", step: id, data: {} })
      return isNew
    })
  }

  /** Call it when the code has settled and the replay is held. Gives whether anything has been let go on. */
  release(): boolean {
    const { sleeps } = this
    const steps = [...sleeps.values()]
    const isAlone = (step: Frame) =>
      steps.indexOf(step) === steps.lastIndexOf(step) &&
      !this.execution.visits.hasStepsIn(step) &&
      !this.counts.has(step.path)
    const verdicts = Array.from(sleeps, ([judge, step]) => [judge, isAlone(step)] as const)
    for (const [judge, isNew] of verdicts) judge(isNew)
    return verdicts.length > 0 || this.makeOverdue((step) => this.outwaited.has(this.idOf(step))).length > 0
  }

  ended(fiber: AnyFiber, isByEvent: boolean): boolean {
    const late = this.overdue.get(fiber)
    const step = this.open.get(fiber)
    const isNew = step !== undefined && !isByEvent && this.isNew(step.path)
    if (step !== undefined) this.close(fiber, step)
    if (late === undefined) return isNew
    this.overdue.delete(fiber)
    this.isAfterOverdue = true
    if (!isByEvent) return true
    if (!this.outwaited.has(late.id)) this.execution.note(late.step, { kind: "Outwaited", step: late.id, data: {} })
    this.outwaited.add(late.id)
    if (!isInterrupted(fiber)) return true
    if (!this.cutOff.has(late.step)) this.cutOff.set(late.step, this.execution.history.latest?.turn ?? 0)
    return false
  }

  /** Lets the replay go on beside its new waits. */
  giveUp(): void {
    const { root, warnings } = this.execution
    if (!this.mayHideSteps) {
      this.isComparing = false
      return
    }
    for (const step of this.makeOverdue(() => true)) {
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
    this.advance()
    if (!activity.isSettled || !this.counts.differ) return Infinity
    const now = this.execution.now()
    this.unnotedSince ??= now
    const due = this.unnotedSince + worthNoting
    if (now < due && working.size === 0 && this.counts.missing.size === 0) return due
    this.note()
    return Infinity
  }

  /** A step may have begun behind a wait that the replay has now. */
  private get mayHideSteps(): boolean {
    return this.execution.history.replaying !== undefined || this.execution.inFlight.wasAnyRunning
  }

  private advance(): void {
    const { isPastRecord, latest } = this.execution.history
    const position = latest?.seq ?? 0
    if (position === this.position) return
    if (isPastRecord) this.isComparing = false
    this.position = position
    if (this.notes.has(position)) this.counts.read(this.notes.get(position)!)
    this.unnotedSince = undefined
    this.isAfterOverdue = false
  }

  /** Plain effects come and go with no event, so their waits count for the step around them. */
  private placeOf(frame: Frame): Frame {
    const { root } = this.execution
    return frame.nearest((outer) => outer === root || !isPlain(outer))!
  }

  private isNew(path: string): boolean {
    this.advance()
    return this.isComparing && this.counts.hasUnknown(path)
  }

  /** Gives their steps. */
  private makeOverdue(test: (step: Frame) => boolean): Array<Frame> {
    const waits = [...this.open].filter(([, step]) => test(step) && this.isNew(step.path))
    for (const [fiber, step] of waits) {
      this.close(fiber, step)
      this.overdue.set(fiber, { step, id: this.idOf(step) })
    }
    return waits.map(([, step]) => step)
  }

  private idOf({ path }: Frame): string {
    return `after ${this.position} ${path}`
  }

  private close(fiber: AnyFiber, { path }: Frame): void {
    this.open.delete(fiber)
    this.counts.add(path, -1)
  }

  private change() {
    this.advance()
    if (!this.counts.differ) return undefined
    this.unnotedSince = undefined
    return { kind: "Unrecorded", step: "", data: { after: this.position, waits: this.counts.settle() } } as const
  }
}
