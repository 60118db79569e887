import * as Context from "effect/Context"
import * as Latch from "effect/Latch"
import { Scheduler } from "effect/Scheduler"
import * as Semaphore from "effect/Semaphore"
import { CurrentFrame } from "../../core/kit/frame.ts"
import { type AnyFiber, IdleDetector } from "../../core/kit/idle.ts"
import type { Rules } from "../record/rules.ts"

/** Hears of each wait for something that is not recorded. */
export interface WaitListener {
  began(fiber: AnyFiber): void
  /** Gives whether the wait was new in this replay, so that an earlier execution may have gone past it. */
  ended(fiber: AnyFiber, isByEvent: boolean): boolean
}

class Fibers extends IdleDetector<string> {
  onBegin: (fiber: AnyFiber) => void = () => {}
  beforeEnd: (fiber: AnyFiber) => void = () => {}

  override onBlock(fiber: AnyFiber, on: object | undefined): void {
    super.onBlock(fiber, on)
    if (this.outside.has(fiber)) this.onBegin(fiber)
  }

  override onUnblock(fiber: AnyFiber): void {
    if (this.outside.has(fiber)) this.beforeEnd(fiber)
    super.onUnblock(fiber)
  }
}

/** Watches the code between a run's tasks: whether it is moving, and what has set it going. */
export class Activity {
  /** The code that is running now comes after a wait that an earlier execution may not have had. */
  isAfterNewWait = false
  private readonly fibers: Fibers
  /** What Effect's scheduler has yet to do for it, such as to resume the fibers at a latch that has opened. */
  private scheduled = 0
  private isAfterEvent = false
  private readonly onSettled: () => void

  constructor(rules: Rules, waits: WaitListener, onSettled: () => void) {
    this.onSettled = onSettled
    const describe = (fiber: AnyFiber, on: object | undefined) => {
      const frame = fiber.getRef(CurrentFrame)
      if (frame?.traits.races && Latch.isLatch(on)) return undefined
      // No replay waits for a slot, and a run stays in memory for its bulkheads anyway.
      if (frame?.traits.holdsSlot && rules.recordsAdmissions && Semaphore.isSemaphore(on)) return undefined
      return frame?.path ?? ""
    }
    this.fibers = new Fibers(describe, () => {
      if (this.isSettled) onSettled()
    })
    this.fibers.onBegin = (fiber) => waits.began(fiber)
    this.fibers.beforeEnd = (fiber) => {
      const isNew = waits.ended(fiber, this.isAfterEvent)
      // Otherwise it is the code that is running which has ended the wait.
      if (isNew || this.isSettled) this.isAfterNewWait = isNew
    }
  }

  /** The code has done all that it can for now. */
  get isSettled(): boolean {
    return this.scheduled === 0 && this.fibers.areAllBlocked
  }

  /** The path at which the code waits for something that is not recorded, such as a promise, if it does. */
  get unrecordedWait(): string | undefined {
    return this.fibers.outside.values().next().value
  }

  /** The code that is running now follows from an event alone, so a replay gets here before the next event. */
  get followsEvent(): boolean {
    return this.isAfterEvent || this.isAfterNewWait
  }

  /** Calls `resume`, which sets the code going because of an event. */
  afterEvent<A>(resume: () => A): A {
    this.isAfterNewWait = false
    return this.resume(resume, true)
  }

  /** The services under which code is watched. */
  addTo<R>(context: Context.Context<R>): Context.Context<R> {
    const base = Context.get(context, Scheduler)
    return Context.add(this.fibers.addTo(context), Scheduler, {
      executionMode: base.executionMode,
      shouldYield: (fiber) => base.shouldYield(fiber),
      makeDispatcher: () => {
        const dispatcher = base.makeDispatcher()
        return {
          flush: () => dispatcher.flush(),
          scheduleTask: (task, priority) => {
            this.scheduled++
            const { isAfterEvent } = this
            dispatcher.scheduleTask(() => {
              this.resume(task, isAfterEvent)
              this.scheduled--
              if (this.isSettled) this.onSettled()
            }, priority)
          },
        }
      },
    })
  }

  private resume<A>(resume: () => A, isAfterEvent: boolean): A {
    const before = this.isAfterEvent
    this.isAfterEvent = isAfterEvent
    try {
      return resume()
    } finally {
      this.isAfterEvent = before
    }
  }
}
