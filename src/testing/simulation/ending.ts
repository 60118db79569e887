// What the end of a run says.
import * as Cause from "effect/Cause"
import type * as Exit from "effect/Exit"
import { isIncompleteRollback } from "../../core/kit/failure.ts"
import { RollbackIncomplete } from "../../core/Saga.ts"
import { RunCancelled } from "../../durable/record/errors.ts"
import type { Outcome } from "./scenario.ts"

export const statusOf = (exit: Exit.Exit<unknown, unknown>, wasCancelled: boolean): Outcome["status"] => {
  if (exit._tag === "Success") return "Success"
  if (exit.cause.reasons.some(isIncompleteRollback)) return "RollbackIncomplete"
  const isRunCancelled = exit.cause.reasons.some(
    (reason) => Cause.isFailReason(reason) && reason.error instanceof RunCancelled,
  )
  return wasCancelled || isRunCancelled ? "Cancelled" : "Failed"
}

/** The defects in a cause, with those that a `RollbackIncomplete` holds. */
export const defectsIn = (cause: Cause.Cause<unknown>): Array<Cause.Die> =>
  cause.reasons.flatMap((reason) => {
    if (Cause.isDieReason(reason)) return [reason]
    if (!Cause.isFailReason(reason) || !(reason.error instanceof RollbackIncomplete)) return []
    return [reason.error, ...reason.error.failedUndos].flatMap((part) => defectsIn(part.cause))
  })
