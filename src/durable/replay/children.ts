// A child as a step. Its end is one event, also when the step is interrupted: the step then has the child cancelled, and
// does not end before it. So no child outlives its step, and its rollback comes before that of its parent.
// Its start is an event too, which is committed before the child is stored. A replay therefore comes to the step before it
// hears of a cancellation or a deadline, however long it waits on the way there.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { isIncompleteRollback } from "../../core/kit/failure.ts"
import type { Frame } from "../../core/kit/frame.ts"
import * as Incomplete from "../../core/kit/incomplete.ts"
import { announceIncomplete, offerStop } from "../../core/saga/recording.ts"
import { TypeId } from "../definition.ts"
import type { Data } from "../record/entries.ts"
import { type InvalidValue, RunCancelled } from "../record/errors.ts"
import { invalidValue, type Outcome, toExit, toOutcome } from "../record/outcome.ts"
import type { ChildState } from "../store/journal.ts"
import { type Child, makeChildRun } from "./childRun.ts"
import type { DurableRun, Execution } from "./execution.ts"
import { betweenTasks } from "./requests.ts"

type AnyExit = Exit.Exit<unknown, unknown>

const dataOf = (
  { isDetached, workflow }: Child,
  id: string,
  end: ChildState | "going" | undefined | InvalidValue,
): Data => {
  const own = (exit: AnyExit) => toOutcome(exit, undefined, workflow[TypeId].classes)
  if (end instanceof Error) return { outcome: own(Exit.die(end)) }
  if (end === undefined) return { outcome: own(Exit.fail(new RunCancelled({ runId: id }))) }
  if (end === "going" || isDetached) return { child: { id }, outcome: own(Exit.succeed(id)) }
  const { cancelReason, epoch, status } = end
  const outcome = end.outcome === null ? undefined : (JSON.parse(end.outcome) as Outcome & { readonly isUndone?: true })
  if (status !== "Cancelled") return { child: { id, status, epoch }, outcome }
  const error = new RunCancelled({ runId: id, ...(cancelReason !== null && { reason: cancelReason }) })
  const hasLeftWork = (outcome === undefined ? end.round > 0 : !outcome.isUndone) || undefined
  return { child: { id, status, epoch, hasLeftWork }, outcome: own(Exit.fail(error)) }
}

/** Gives the step's exit, and tells the sagas around it what the child may have left behind. */
const settle = (
  execution: Execution,
  step: Frame,
  { id, workflow }: Child,
  { child, outcome }: Data,
): Effect.Effect<AnyExit> => {
  const { classes, schemas } = workflow[TypeId]
  const atStep =
    "cause" in outcome! ? { cause: outcome.cause.map((reason) => ({ ...reason, step: step.path })) } : outcome!
  let exit: AnyExit
  try {
    exit = toExit(atStep, schemas, classes)
  } catch (problem) {
    return execution.stuck(invalidValue(`the outcome of the child at "${step.path}"`, problem).message)
  }
  if (child !== undefined && (child.status !== "Cancelled" || child.hasLeftWork)) execution.visits.noteWork(step)
  if (id !== undefined && Exit.isSuccess(exit)) execution.namedChildren.add(id, step)
  if (Exit.isSuccess(exit)) return Effect.succeed(exit)
  const incomplete = exit.cause.reasons.filter(isIncompleteRollback)
  if (child?.hasLeftWork || incomplete.length > 0) step.within?.witness?.addDoubt(step.keyPath, exit.cause)
  for (const reason of incomplete) if (Cause.isFailReason(reason)) Incomplete.markPending(step, reason)
  const isNews = incomplete.length > 0 && execution.isLive
  return Effect.as(isNews ? announceIncomplete(step, exit.cause) : Effect.void, exit)
}

export const runChild = (step: Frame, child: Child): Effect.Effect<unknown, unknown, DurableRun> =>
  betweenTasks(step, "starts a child", (execution) => {
    const { history } = execution
    const spawned = history.find("Spawned", step.id, step)
    const entry = history.find("Child", step.id, step)
    const startId = `${step.id} child`
    const start = history.find("Start", startId, step)
    const recordStart = () => execution.record(step, { kind: "Start", step: startId, data: { path: step.path } })
    const announce = start === undefined ? Effect.flatMap(execution.whenLive, recordStart) : Effect.void
    const run =
      entry === undefined ? makeChildRun(execution, step, child, spawned?.data.child!.id, announce) : undefined
    const startedAt = spawned?.startedAt ?? execution.now()
    const recorded = Effect.gen(function* () {
      if (start !== undefined) yield* execution.replay(step, start)
      if (entry !== undefined) return yield* Effect.as(execution.replay(step, entry), entry.data)
      const end = yield* Effect.catch(run!.follow(), Effect.succeed)
      const data = dataOf(child, run!.id(), end)
      return yield* Effect.as(execution.record(step, { kind: "Child", step: step.id, data, startedAt }), data)
    })
    if (run !== undefined) offerStop(step, run.stop)

    return Effect.uninterruptibleMask(
      Effect.fnUntraced(function* (restore) {
        const fiber = yield* Effect.forkDetach(recorded, { startImmediately: true })
        const waited = yield* Effect.exit(restore(Fiber.await(fiber)))
        if (Exit.isFailure(waited) && execution.halted === undefined) run?.stop()
        const exit = yield* settle(execution, step, child, yield* Fiber.join(fiber))
        if (Exit.isSuccess(waited)) return yield* exit
        const incomplete = Exit.isFailure(exit) ? exit.cause.reasons.filter(isIncompleteRollback) : []
        return yield* Effect.failCause(Cause.fromReasons([...incomplete, ...waited.cause.reasons]))
      }),
    )
  })
