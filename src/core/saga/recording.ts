// All that a durable run needs of sagas. A replay passes over a finished task, so what the task told the saga step
// around it has to be stored with its outcome, and told again.
import type * as Exit from "effect/Exit"
import { type Frame, isSagaStep } from "../kit/frame.ts"
import { stoppers } from "./attempt.ts"
import { type Changes, Findings } from "./findings.ts"

export { recallKeys } from "./keys.ts"
export { announceIncomplete, cannotGoOn, hadRolledBack } from "./rollback.ts"

/** Only sagas set a frame's witness. */
const findingsOf = (frame: Frame | undefined) => frame?.witness as Findings | undefined

/** Call it as a task starts. What happens inside is then kept from the saga step, until `applyChanges`. */
export const holdChanges = (task: Frame): void => {
  const around = findingsOf(task.within)
  task.witness = around && new Findings(around.tests)
}

/** What the task has to tell the saga step around it. With `isUnknown`, its exit does not tell what it did. */
export const heldChanges = (task: Frame, exit: Exit.Exit<unknown, unknown>, isUnknown: boolean): Changes | undefined =>
  findingsOf(task.within)?.changesFrom(findingsOf(task)!, task, exit, isUnknown)

export const applyChanges = (task: Frame, changes: Changes): void => findingsOf(task.within)?.apply(changes)

/** Gives the saga step around a child the way to ask that child to stop. */
export const offerStop = (child: Frame, stop: () => void): void => {
  const step = child.nearest(isSagaStep)
  if (step !== undefined) stoppers.set(step, stop)
}
