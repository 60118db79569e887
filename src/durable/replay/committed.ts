// A run's code may go on from a saga whose rollback is incomplete, without having seen the error. The run ends with that
// error all the same. Whoever reads it must not take the rest of the run to have been rolled back.
import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import { summarize } from "../../core/kit/failure.ts"
import { type Frame, isSagaStep, isUndo } from "../../core/kit/frame.ts"
import { RollbackIncomplete } from "../../core/Saga.ts"
import type { Execution } from "./execution.ts"

const mostNamed = 100

/** The saga steps with work that succeeded, and that have not been rolled back. */
const committedSteps = ({ history, visits }: Execution): Array<string> => {
  const acted = new Set<Frame>()
  const undone = new Set<Frame | undefined>()
  for (const [{ data, kind }, frame] of history.used) {
    if ((kind !== "Task" && kind !== "Child") || "cause" in data.outcome!) continue
    const undo = frame.nearest(isUndo)
    const step = (undo ?? frame).nearest(isSagaStep)
    if (undo !== undefined) undone.add(step)
    else if (step !== undefined && !step.nearest((outer) => visits.failedSagas.has(outer))) acted.add(step)
  }
  return [...acted].filter((step) => !undone.has(step)).map(({ path }) => path)
}

/** For a run that ends with `cause`, and whose code did not: the same cause, saying what stands. */
export const namingCommitted = (
  execution: Execution,
  ofCode: Exit.Exit<unknown, unknown>,
  cause: Cause.Cause<unknown>,
): Cause.Cause<unknown> => {
  const steps = committedSteps(execution)
  const facts = Exit.isSuccess(ofCode) ? ["the rest of the run succeeded"] : []
  if (steps.length > 0) {
    const named = steps.slice(0, mostNamed).map((path) => `"${path}"`)
    const more = steps.length > mostNamed ? ` and ${steps.length - mostNamed} more` : ""
    facts.push(`these steps are committed and stand: ${named.join(", ")}${more}`)
  }
  if (facts.length === 0) return cause
  const text = facts.join(", and ")
  execution.warnings.add(`Run ${JSON.stringify(execution.root.runId)} has an incomplete rollback, but ${text}`)

  const [first, ...others] = cause.reasons
  if (first?._tag !== "Fail" || !(first.error instanceof RollbackIncomplete)) return cause
  const { cause: why, failedUndos, saga, uncertain } = first.error
  const explained = Cause.combine(Cause.fail(new Error(`${summarize(why)}; ${text}`)), why)
  const error = new RollbackIncomplete({ saga, cause: explained, failedUndos, uncertain })
  return Cause.fromReasons([Cause.makeFailReason(error).annotate(Cause.reasonAnnotations(first)), ...others])
}
