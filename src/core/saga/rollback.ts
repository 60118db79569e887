import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { areRivals } from "../kit/attempts.ts"
import { blame, failedStep, summarize } from "../kit/failure.ts"
import { afterChild } from "../kit/fibers.ts"
import type { Frame } from "../kit/frame.ts"
import * as Incomplete from "../kit/incomplete.ts"
import { emit, isPausing } from "../kit/seam.ts"
import { leftByEarlierRuns } from "./keys.ts"
import type { Entry, Ledger, Trigger } from "./ledger.ts"
import { RollbackIncomplete } from "./RollbackIncomplete.ts"

type FailedUndo = RollbackIncomplete["failedUndos"][number]

const named = ({ frame }: Entry) => ({ name: frame.plan.name, step: frame.path })

/** Runs the undos as finalizers of one scope: newest first, each to its end, whatever the others do. */
export const undoAll = Effect.fnUntraced(function* (saga: Frame, entries: ReadonlyArray<Entry>, trigger: Trigger) {
  const failed: Array<FailedUndo> = []
  const scope = Scope.makeUnsafe()
  for (const entry of entries) {
    const { undo } = entry
    if (undo === undefined) continue
    const noteFailure = (exit: Exit.Exit<unknown, unknown>) =>
      Effect.succeed(exit._tag === "Failure" && failed.push({ ...named(entry), cause: exit.cause }))
    yield* Scope.addFinalizer(
      scope,
      Effect.contextWith((context: Context.Context<never>) =>
        isPausing(saga) ? Effect.void : afterChild(context, undo(trigger), noteFailure),
      ),
    )
  }
  yield* Scope.close(scope, Exit.failCause(trigger.cause))
  return failed
})

const incompleteRollbacks = (cause: Cause.Cause<unknown>) =>
  cause.reasons.filter(
    (reason): reason is Cause.Fail<RollbackIncomplete> =>
      reason._tag === "Fail" && reason.error instanceof RollbackIncomplete,
  )

const isUncertain = (entry: Entry) => entry.doubt !== undefined && entry.undo === undefined

/** With an undo mended, a retried run could take another course, and count on steps that the saga has undone. */
export const hadRolledBack = (frame: Frame): boolean =>
  frame.traits.isSaga && frame.run.rolledBack?.has(frame.path) === true

export const cannotGoOn = ({ path }: Frame): Cause.Cause<never> =>
  Cause.die(
    new Error(`Saga "${path}" had rolled back before its run was retried. Retry the run again to start it afresh`),
  )

/** Logs an incomplete rollback and tells the interceptors, since code further out may handle the error. */
export const announceIncomplete = (step: Frame, cause: Cause.Cause<unknown>): Effect.Effect<void> =>
  Effect.andThen(Effect.logError(summarize(cause), cause), emit(step, { _tag: "RollbackIncomplete", step, cause }))

export const rollBack = Effect.fnUntraced(function* (
  saga: Frame,
  entries: ReadonlyArray<Entry>,
  trigger: Trigger,
  failedBefore: ReadonlyArray<FailedUndo> = [],
) {
  const failedUndos = [...failedBefore, ...(yield* undoAll(saga, entries, trigger))]
  if (isPausing(saga)) return yield* Effect.interrupt
  const keys = entries.map(({ key }) => key)
  for (const { step } of leftByEarlierRuns(saga, keys, false)) {
    // That of a hedge's winner is meant to stand.
    if (areRivals(step, saga, saga)) continue
    yield* Effect.logWarning(
      `Saga "${saga.path}" rolled back, but "${step.path}" still stands from an earlier run of it`,
    )
  }
  const uncertain = entries
    .filter(isUncertain)
    .map((entry) => ({ ...named(entry), idempotencyKey: entry.frame.idempotencyKey }))
  const nested = incompleteRollbacks(trigger.cause).map((reason) => reason.error)
  if (failedUndos.length === 0 && uncertain.length === 0) {
    if (nested.length === 0) saga.run.firstRules?.rolledBack(saga)
    return yield* Effect.failCause(trigger.cause)
  }

  // What nested sagas left behind is still there, so it is part of this report too.
  const error = new RollbackIncomplete({
    saga: saga.path,
    cause: trigger.cause,
    failedUndos: [...nested.flatMap((inner) => inner.failedUndos), ...failedUndos],
    uncertain: [...nested.flatMap((inner) => inner.uncertain), ...uncertain],
  })
  const cause = blame(Cause.fail(error), trigger.step)
  Incomplete.markHandled(saga)
  Incomplete.markPending(saga, incompleteRollbacks(cause)[0]!)
  yield* announceIncomplete(saga, cause)
  return yield* Effect.failCause(cause)
})

/** Ends a saga that has failed or lost. Run it uninterruptibly. */
export const abort = (saga: Frame, ledger: Ledger, failure: Cause.Cause<unknown>): Effect.Effect<never, unknown> => {
  if (isPausing(saga)) return Effect.failCause(failure)
  const cause = Incomplete.putFirst(saga, failure)
  const step = failedStep(cause) ?? (Cause.hasInterrupts(cause) ? ledger.latest : undefined)?.path ?? saga.path
  ledger.end = { trigger: { cause, step } }
  return rollBack(saga, ledger.take(), { cause, step })
}

/** Undoes a step that ended, on a detached fiber, after its saga had rolled back. */
export const undoStraggler = (ledger: Ledger, frame: Frame): Effect.Effect<never, unknown> | undefined =>
  ledger.end?.trigger && rollBack(frame, ledger.take(), ledger.end.trigger)
