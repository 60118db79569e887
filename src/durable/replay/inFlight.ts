// The start of a task is not recorded. So a task that the record leads to, and has no outcome of, may have been in
// flight when the last runner stopped, unless that runner left a note that none was.
import type { Frame } from "../../core/kit/frame.ts"
import type { Execution } from "./execution.ts"

export class InFlight {
  /** The tasks that may have acted in an earlier execution, and have no outcome yet. */
  private readonly unsettled = new Set<Frame>()
  /** The record says that no task is running. */
  isPaused: boolean
  /** The code has come to every task that the record leads to. */
  hasReachedAll: boolean
  readonly wasAnyRunning: boolean
  private readonly execution: Execution

  constructor(execution: Execution) {
    const last = execution.history.entries.findLast(({ kind }) => kind === "Paused" || kind === "Resumed")
    this.execution = execution
    // A run that has started afresh notes its first task, as its epoch does not show whether it has had one.
    this.isPaused = last === undefined ? execution.setting.claim.round > 0 : last.kind === "Paused"
    this.hasReachedAll = execution.isLive
    this.wasAnyRunning = !execution.isLive && !this.isPaused
  }

  /** Call it when the code comes to a task that has no outcome. Gives whether that may have acted already. */
  reach(task: Frame): boolean {
    const { activity, history } = this.execution
    const mayHaveActed = this.wasAnyRunning && (!history.isPastRecord || activity.isAfterNewWait)
    if (mayHaveActed) this.unsettled.add(task)
    return mayHaveActed
  }

  has(task: Frame): boolean {
    return this.unsettled.has(task)
  }

  /** Call it before a task starts. */
  resume(): void {
    if (!this.isPaused) return
    this.isPaused = false
    this.execution.noteFirst(this.execution.root, { kind: "Resumed", step: "", data: {} })
  }

  settle(task: Frame): void {
    this.unsettled.delete(task)
  }

  /** Call it when no task is running and none will start. With `isOver`, the code has ended. */
  pause(isOver: boolean): void {
    const { execution } = this
    if (this.isPaused || !execution.rules.sagasSeeInsideSteps) return
    if (!isOver && (!this.hasReachedAll || this.unsettled.size > 0 || execution.unrecorded.hasOverdue)) return
    this.isPaused = true
    execution.note(execution.root, { kind: "Paused", step: "", data: {} })
  }
}
