// What an earlier execution did, or may have done, at places that this one was kept from. No saga has undone that.
import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import { blame } from "../../core/kit/failure.ts"
import { isSaga } from "../../core/kit/frame.ts"
import { hadRolledBack } from "../../core/saga/recording.ts"
import { RollbackIncomplete } from "../../core/Saga.ts"
import type { Execution } from "./execution.ts"
import { isWithin } from "./history.ts"

/** Only a retry of the run leaves a finished task with no turn, which a replay then need not come to. */
const finishedTasks = ({ history, visits }: Execution) => {
  if (visits.failedSagas.size === 0) return []
  const missed = history.entries.filter(
    (entry) => entry.kind === "Task" && entry.turn === null && !history.used.has(entry),
  )
  const paths = missed.flatMap(({ data, step }) => ("cause" in data.outcome! ? [] : [data.path ?? step]))
  return [...visits.failedSagas].flatMap((saga) => {
    const own = paths.filter((path) => isWithin(path, saga.path))
    const wasUndone = hadRolledBack(saga) || own.some((path) => path.includes("@undo"))
    return wasUndone ? [] : own.map((path) => ({ saga, path }))
  })
}

/** The overdue waits that were cut off in a rollback or a failure. A saga that succeeds only warns, as of any doubt. */
const waitsInDoubt = ({ root, unrecorded, visits, warnings }: Execution, hasFailed: boolean) =>
  [...unrecorded.cutOff.keys()].filter((step) => {
    if (hasFailed || step.nearest((outer) => visits.failedSagas.has(outer))) return true
    const saga = step.nearest(isSaga)
    if (saga !== undefined) {
      warnings.add(
        `Saga "${saga.path}" of run ${JSON.stringify(root.runId)} succeeded, but a step behind a wait in "${step.path}" may have begun before a crash`,
      )
    }
    return false
  })

/** How the run ends, if it would end with `exit`. */
export const withUnreached = (execution: Execution, exit: Exit.Exit<unknown, unknown>): Exit.Exit<unknown, unknown> => {
  const { name } = execution.setting.claim
  const tasks = finishedTasks(execution)
  const waits = waitsInDoubt(execution, Exit.isFailure(exit))
  if (tasks.length === 0 && waits.length === 0) return exit

  const notReached = Cause.die(new Error("it had finished before the run was retried, and was not come to again"))
  const error = new RollbackIncomplete({
    saga: (tasks[0]?.saga ?? waits[0]!.nearest(isSaga))?.path ?? name,
    cause: Exit.isFailure(exit) ? exit.cause : Cause.interrupt(),
    failedUndos: Array.from(new Set(tasks.map(({ path }) => path)), (step) => ({
      name: step.slice(step.lastIndexOf("/") + 1),
      step,
      cause: notReached,
    })),
    uncertain: waits.map(({ idempotencyKey, path, plan }) =>
      path === "" ? { name, step: name, idempotencyKey } : { name: plan.name, step: path, idempotencyKey },
    ),
  })
  const { reasons } = blame(Cause.fail(error), error.saga)
  return Exit.failCause(Cause.fromReasons([...reasons, ...(Exit.isFailure(exit) ? exit.cause.reasons : [])]))
}
