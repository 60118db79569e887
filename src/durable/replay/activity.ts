import type * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { Scheduler } from "effect/Scheduler"
import type { Frame } from "../../core/internal/frame.ts"

/** A node that has started. */
export interface Visit {
  readonly step: Frame
  /** The nearest node around it that was running when it started. */
  readonly parent: Visit | undefined
  /** The nodes and waits that are under way inside it. */
  inside: number
  hasEntered: boolean
  hasEnded: boolean
  cause: Cause.Cause<unknown> | undefined
  /** The children that have failed. */
  failed: Array<Visit> | undefined
  /** How many of those its free-form code has gone on from, to another step. */
  passed: number
  /** The steps that its free-form code has under way, by name. */
  started: Map<string, Frame> | undefined
}

/** Watches a run's code, to tell when it can get no further until the journal or a wait answers it. */
export class Activity {
  readonly root: Visit
  private readonly open = new Map<Frame, Visit>()
  /** Nodes that are running code of their own, and sleeps that the journal does not know of. */
  private busy = 1
  private scheduled = 0
  private leading = false
  private readonly onRest: () => void

  constructor(root: Frame, onRest: () => void) {
    this.onRest = onRest
    this.root = this.visit(root, undefined)
  }

  /** No fiber of the run is about to go on. */
  get isSettled(): boolean {
    return this.scheduled === 0
  }

  get isIdle(): boolean {
    return this.busy === 0 && this.scheduled === 0
  }

  /** The code that is running now follows from an event alone, so a replay gets here before the next event. */
  get isLed(): boolean {
    return this.leading
  }

  /** Calls `resume`, which sets the code going because of an event or, with `isLed` false, for some other reason. */
  lead<A>(resume: () => A, isLed = true): A {
    const before = this.leading
    this.leading = isLed
    try {
      return resume()
    } finally {
      this.leading = before
    }
  }

  /** The running node at `step`, or the nearest around it. */
  around(step: Frame | undefined): Visit {
    const frame = step?.nearest((frame) => this.open.has(frame))
    return frame === undefined ? this.root : this.open.get(frame)!
  }

  enter(step: Frame): Visit {
    const parent = this.around(step.within)
    parent.hasEntered = true
    this.busy++
    this.descend(parent)
    return this.visit(step, parent)
  }

  leave(visit: Visit): void {
    this.open.delete(visit.step)
    visit.hasEnded = true
    this.ascend(visit.parent!)
    if (visit.inside === 0) this.release()
  }

  /** Counts `step` as waiting, until the function that this gives is called. */
  pause(step: Frame): () => void {
    const visit = this.around(step)
    this.descend(visit)
    return () => this.ascend(visit)
  }

  /** A scheduler that counts the fibers which have yielded. */
  scheduler(base: Scheduler): Scheduler {
    return {
      executionMode: base.executionMode,
      shouldYield: (fiber) => base.shouldYield(fiber),
      makeDispatcher: () => {
        const dispatcher = base.makeDispatcher()
        return {
          flush: () => dispatcher.flush(),
          scheduleTask: (task, priority) => {
            this.scheduled++
            const { leading } = this
            dispatcher.scheduleTask(() => {
              this.lead(task, leading)
              if (--this.scheduled === 0) this.onRest()
            }, priority)
          },
        }
      },
    }
  }

  /** A clock whose sleeps keep the run in memory, as nothing would wake it for them. */
  clock(base: Clock.Clock): Clock.Clock {
    return {
      currentTimeMillisUnsafe: () => base.currentTimeMillisUnsafe(),
      currentTimeMillis: base.currentTimeMillis,
      currentTimeNanosUnsafe: () => base.currentTimeNanosUnsafe(),
      currentTimeNanos: base.currentTimeNanos,
      monotonicTimeNanosUnsafe: () => base.monotonicTimeNanosUnsafe(),
      monotonicTimeNanos: base.monotonicTimeNanos,
      sleep: (duration) =>
        Effect.acquireUseRelease(
          Effect.sync(() => this.busy++),
          () => base.sleep(duration),
          () => Effect.sync(() => this.release()),
        ),
    }
  }

  private visit(step: Frame, parent: Visit | undefined): Visit {
    const visit = {
      step,
      parent,
      inside: 0,
      hasEntered: false,
      hasEnded: false,
      cause: undefined,
      failed: undefined,
      passed: 0,
      started: undefined,
    }
    this.open.set(step, visit)
    return visit
  }

  private descend(visit: Visit): void {
    if (visit.inside++ === 0 && !visit.hasEnded) this.release()
  }

  private ascend(visit: Visit): void {
    if (--visit.inside === 0 && !visit.hasEnded) this.busy++
  }

  private release(): void {
    if (--this.busy === 0) this.onRest()
  }
}
