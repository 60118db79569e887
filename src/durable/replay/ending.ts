// The states in which a run is left for good.
import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import { isIncompleteRollback } from "../../core/kit/failure.ts"
import { exitOfRun } from "../../core/kit/incomplete.ts"
import { classesUnder } from "../record/classes.ts"
import type { Entry } from "../record/entries.ts"
import { checkSize, invalidValue, toOutcome } from "../record/outcome.ts"
import type { Release } from "../store/journal.ts"
import { namingCommitted } from "./committed.ts"
import type { Execution } from "./execution.ts"
import { planRetry } from "./retryPlan.ts"
import { withUnreached } from "./unreached.ts"

export const mismatch = ({ data, step }: Entry): string =>
  `its code no longer matches its record, in which "${data.path ?? step}" comes next. Keep the steps of a version as they are, and give new steps a new version`

export const stuck = (problem: string, now: number): Release => ({
  status: "Stuck",
  outcome: JSON.stringify({ problem }),
  completedAt: now,
})

/** With the incomplete rollbacks that the code has not seen. */
const withUnseen = (execution: Execution, ofCode: Exit.Exit<unknown, unknown>) => {
  const seen = exitOfRun(execution.root, ofCode)
  const exit = withUnreached(execution, execution.visits.withDropped(seen))
  return exit === seen || Exit.isSuccess(exit) ? exit : Exit.failCause(namingCommitted(execution, seen, exit.cause))
}

/** For a run whose code has ended. */
export const ending = (execution: Execution, ofCode: Exit.Exit<unknown, unknown>): Release => {
  const { claim, definition } = execution.setting
  const { unasked } = execution.history
  if (unasked !== undefined) return stuck(mismatch(unasked), execution.now())
  const { cancellation, next, visits, waits } = execution
  const ended = withUnseen(execution, ofCode)
  if (
    next !== undefined &&
    cancellation !== "delivered" &&
    Exit.isFailure(ended) &&
    Cause.hasInterruptsOnly(ended.cause)
  ) {
    return { status: "Pending", next: { ...next, ...waits.used } }
  }
  let exit = ended
  let outcome
  try {
    outcome = checkSize(toOutcome(exit, definition.schemas, classesUnder(definition.classes, execution.rules, "run")))
  } catch (problem) {
    exit = Exit.die(invalidValue(`the outcome of run ${JSON.stringify(claim.id)}`, problem))
    outcome = toOutcome(exit, undefined, definition.classes)
  }
  const end = { outcome: JSON.stringify(outcome), completedAt: execution.now() }
  if (Exit.isSuccess(exit)) return { status: "Success", ...end }
  const isIncomplete = exit.cause.reasons.some(isIncompleteRollback)
  if (!isIncomplete && cancellation === "delivered") {
    // Its parent has to know whether anything of it stands.
    const isUndone = (visits.isUndone && claim.round === 0) || undefined
    return { status: "Cancelled", ...end, outcome: JSON.stringify({ ...outcome, isUndone }) }
  }
  // A retry may yet come to a task behind such a wait, and has to take it as in flight.
  if (execution.unrecorded.cutOff.size === 0) execution.inFlight.pause(true)
  const retry = JSON.stringify(planRetry(execution, exit.cause, isIncomplete && Exit.isSuccess(ofCode)))
  return { status: isIncomplete ? "RollbackIncomplete" : "Failed", retry, ...end }
}
