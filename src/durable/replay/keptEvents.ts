// `Runs.retry` keeps the events that came after the ones it forgets, and takes their turns away. Their races must keep
// their winners. So they get new turns one by one, oldest first, and new work waits while the code asks for any of them.
//
// If the code had succeeded, the retry is for some undos alone. Everything else waits for those, and then follows the
// record: a timer that lost a race is long overdue, and would roll back a saga that has committed.
import * as Effect from "effect/Effect"
import { CurrentFrame } from "../../core/kit/frame.ts"
import { type Entry, isEvent } from "../record/entries.ts"
import type { Execution } from "./execution.ts"
import { isWithin } from "./history.ts"
import { redoneIn } from "./restarts.ts"

interface Waiter {
  readonly path: string
  readonly wake: () => void
}

const isInAny = (path: string, outers: ReadonlyArray<string>) => outers.some((outer) => isWithin(path, outer))

export class KeptEvents {
  /** The run has been retried, and new work may have to wait. */
  readonly isActive: boolean
  /** Newest first. */
  private readonly asked: Array<Waiter & { readonly entry: Entry }> = []
  private readonly newWork = new Set<Waiter>()
  /** The paths of the undos, children and sagas that the retry is for, if it is for nothing else. */
  private redone: ReadonlyArray<string>
  private readonly execution: Execution

  constructor(execution: Execution) {
    const { history, restarts } = execution
    this.execution = execution
    this.redone = restarts.flatMap(redoneIn)
    this.isActive = this.redone.length > 0 || history.entries.some((entry) => entry.turn === null && isEvent(entry))
  }

  /** Only what the retry is for may go on. */
  get followsRecord(): boolean {
    return this.redone.length > 0
  }

  /** A cancellation has to wait. */
  get comeFirst(): boolean {
    return this.followsRecord || this.asked.length > 0 || this.execution.history.isRegaining
  }

  /** Waits for the event's new turn. It gets one even if the wait is interrupted, as any event does. */
  regain(entry: Entry, path: string): Effect.Effect<void> {
    return this.execution.park((wake) => {
      const index = this.asked.findLastIndex((other) => other.entry.seq > entry.seq)
      this.asked.splice(index + 1, 0, { entry, path, wake })
    })
  }

  /** Waits until new work may begin at `path`, which is by default that of the current step. */
  giveWay(path?: string): Effect.Effect<void> {
    if (!this.isActive) return Effect.void
    return Effect.withFiber((fiber) =>
      this.execution.park((wake) => {
        const waiter = { path: path ?? fiber.getRef(CurrentFrame)?.path ?? "", wake }
        this.newWork.add(waiter)
        return () => this.newWork.delete(waiter)
      }),
    )
  }

  /** Call it when the code has settled. Lets the next thing go on, and gives whether there was one. */
  release(): boolean {
    const { history, visits } = this.execution
    if (!this.isActive || history.replaying !== undefined || history.isRegaining) return false
    const undoing = Array.from(visits.undos, ({ path }) => path).filter((path) => isInAny(path, this.redone))
    const index = this.asked.findLastIndex(({ path }) => undoing.length === 0 || isInAny(path, undoing))
    if (index >= 0) {
      const { entry, wake } = this.asked.splice(index, 1)[0]!
      history.regain(entry, wake, this.execution.holdTasks())
      return true
    }
    const free = [...this.newWork].filter(({ path }) => !this.followsRecord || isInAny(path, this.redone))
    for (const { wake } of free) wake()
    return free.length > 0
  }

  /** Lets the rest of the run go on, as when an undo needs a lock that is held elsewhere in it. */
  giveUp(): void {
    this.redone = []
  }
}
