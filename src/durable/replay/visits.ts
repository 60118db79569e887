import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import { accessOf } from "../../core/kit/doubt.ts"
import { type Frame, isSaga, isUndo } from "../../core/kit/frame.ts"
import { isPending, missingFrom } from "../../core/kit/incomplete.ts"

export const isPlain = (step: Frame): boolean => step.isWork && !step.isTask

/** A node that has started. */
export class Visit {
  readonly step: Frame
  /** The nearest node around it that was running when it started. */
  readonly parent: Visit | undefined
  hasChildren = false
  /** The steps that are running directly in it, or in its plain effects. */
  steps = 0
  cause: Cause.Cause<unknown> | undefined
  /** The children that have failed. */
  failed: Array<Visit> | undefined
  /** How many of those its free-form code has gone on from, to another step. */
  handled = 0
  /** The steps that its free-form code has under way, by name. */
  started: Map<string, Frame> | undefined

  constructor(step: Frame, parent: Visit | undefined) {
    this.step = step
    this.parent = parent
  }
}

/** The nodes of one execution that are running, and those that have failed. */
export class Visits {
  readonly root: Visit
  /** The sagas that have failed or been interrupted. */
  readonly failedSagas = new Set<Frame>()
  /** The visits of those, by path. */
  readonly ofFailedSagas = new Map<string, Visit>()
  /** The undos that are running. */
  readonly undos = new Set<Frame>()
  /** Incomplete rollbacks that no code has seen: it interrupted their sagas, as `Effect.race` does, and went on. */
  private readonly dropped: Array<Cause.Reason<never>> = []
  private readonly open = new Map<Frame, Visit>()
  private bulkheads = 0
  private sagas = 0
  /** For a child: the outermost saga around each piece of its work, or nothing for work outside any. */
  private readonly workedIn: Set<Frame | undefined> | undefined

  constructor(root: Frame, isChild: boolean) {
    this.root = new Visit(root, undefined)
    this.workedIn = isChild ? new Set() : undefined
  }

  get isInSaga(): boolean {
    return this.sagas > 0
  }

  /** For a child: all that it has done was in sagas that have rolled back. */
  get isUndone(): boolean {
    return this.workedIn !== undefined && [...this.workedIn].every((saga) => saga && this.failedSagas.has(saga))
  }

  noteWork(step: Frame): void {
    if (this.workedIn === undefined || accessOf(step.subject) === "read") return
    this.workedIn.add(step.below(undefined).find(isSaga))
  }

  /** Some step holds a slot or waits for one, and would lose it if the run left memory. */
  get isInBulkhead(): boolean {
    return this.bulkheads > 0
  }

  hasStepsIn(step: Frame): boolean {
    return (this.open.get(step) ?? this.root).steps > 0
  }

  enter(step: Frame): Visit {
    const around = step.within?.nearest((frame) => this.open.has(frame))
    const parent = around === undefined ? this.root : this.open.get(around)!
    const visit = new Visit(step, parent)
    parent.hasChildren = true
    if (!isPlain(step)) this.placeOf(parent).steps++
    this.open.set(step, visit)
    if (step.traits.holdsSlot) this.bulkheads++
    if (isSaga(step)) this.sagas++
    if (isUndo(step)) this.undos.add(step)
    return visit
  }

  leave(visit: Visit, cause: Cause.Cause<unknown> | undefined): void {
    const { parent, step } = visit
    this.open.delete(step)
    if (!isPlain(step)) this.placeOf(parent!).steps--
    if (step.traits.holdsSlot) this.bulkheads--
    if (isSaga(step)) this.sagas--
    this.undos.delete(step)
    if (cause === undefined) return this.noteDropped(visit)
    visit.cause = cause
    parent!.failed ??= []
    parent!.failed.push(visit)
    if (!isSaga(step)) return
    this.failedSagas.add(step)
    this.ofFailedSagas.set(step.path, visit)
  }

  /** How the run ends, given how its code did. An incomplete rollback that nothing has handled comes first. */
  withDropped(exit: Exit.Exit<unknown, unknown>): Exit.Exit<unknown, unknown> {
    if (Exit.isSuccess(exit)) this.noteDropped(this.root)
    if (this.dropped.length === 0) return exit
    return Exit.failCause(Cause.fromReasons([...this.dropped, ...(Exit.isFailure(exit) ? exit.cause.reasons : [])]))
  }

  private placeOf(visit: Visit): Visit {
    let place = visit
    while (place !== this.root && isPlain(place.step)) place = place.parent!
    return place
  }

  /** Call it as a node succeeds. What a combinator of ours goes on from, it has been told to. */
  private noteDropped({ started, step }: Visit): void {
    if (started !== undefined && isPending(step)) this.dropped.push(...missingFrom(step, Cause.empty))
  }
}
