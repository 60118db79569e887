import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { blame, failedStep, joinCauses, rescue, strand } from "../internal/failure.ts"
import { afterChild } from "../internal/fibers.ts"
import type { Frame } from "../internal/frame.ts"
import { emit, isPausing } from "../internal/seam.ts"
import type { Entry, Ledger, Trigger } from "./ledger.ts"
import { RollbackIncomplete } from "./RollbackIncomplete.ts"

type FailedUndo = RollbackIncomplete["failedUndos"][number]

const named = ({ frame }: Entry) => ({ name: frame.plan.name, step: frame.path })

/** Runs the undos as finalizers of one scope: newest first, each to its end, whatever the others do. */
const undoAll = Effect.fnUntraced(function* (saga: Frame, entries: ReadonlyArray<Entry>, trigger: Trigger) {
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

const rollBack = Effect.fnUntraced(function* (
  saga: Frame,
  entries: ReadonlyArray<Entry>,
  trigger: Trigger,
  failedBefore: ReadonlyArray<FailedUndo> = [],
) {
  const failedUndos = [...failedBefore, ...(yield* undoAll(saga, entries, trigger))]
  if (isPausing(saga)) return yield* Effect.interrupt
  const uncertain = entries
    .filter(isUncertain)
    .map((entry) => ({ ...named(entry), idempotencyKey: entry.frame.idempotencyKey }))
  const nestedReasons = incompleteRollbacks(trigger.cause)
  if (failedUndos.length === 0 && uncertain.length === 0) {
    for (const reason of nestedReasons) strand(saga, reason)
    return yield* Effect.failCause(trigger.cause)
  }

  // What nested sagas left behind is still there, so it is part of this report too.
  const nested = nestedReasons.map((reason) => reason.error)
  const error = new RollbackIncomplete({
    saga: saga.path,
    cause: trigger.cause,
    failedUndos: [...nested.flatMap((inner) => inner.failedUndos), ...failedUndos],
    uncertain: [...nested.flatMap((inner) => inner.uncertain), ...uncertain],
  })
  const cause = blame(Cause.fail(error), trigger.step)
  strand(saga, incompleteRollbacks(cause)[0]!)
  yield* Effect.logError(error.message, cause)
  yield* emit(saga, { _tag: "RollbackIncomplete", step: saga, cause })
  return yield* Effect.failCause(cause)
})

/**
 * A saga can succeed although a step's outcome is unknown, when a fallback took the step's place. What that step may
 * have done is not part of the result, so it is undone. If that fails, the whole saga rolls back.
 */
const clearDoubts = Effect.fnUntraced(function* (saga: Frame, entries: ReadonlyArray<Entry>) {
  const doubts = entries.filter((entry) => entry.doubt !== undefined)
  if (doubts.length === 0) return
  const trigger = { cause: joinCauses(doubts.map((entry) => entry.doubt!)), step: doubts[0]!.frame.path }
  const failed = yield* undoAll(saga, doubts, trigger)
  if (failed.length > 0 || isPausing(saga)) {
    const rest = entries.filter((entry) => entry.doubt === undefined || entry.undo === undefined)
    return yield* rollBack(saga, rest, trigger, failed)
  }
  for (const { frame } of doubts.filter(isUncertain)) {
    yield* Effect.logWarning(`Saga "${saga.path}" succeeded, but the outcome of "${frame.path}" is unknown`)
  }
})

/** Ends a saga whose body ended with `exit`. Run it uninterruptibly. */
export const settle = (
  saga: Frame,
  ledger: Ledger,
  outer: Ledger | undefined,
  exit: Exit.Exit<unknown, unknown>,
): Effect.Effect<unknown, unknown> => {
  if (exit._tag === "Failure") {
    if (isPausing(saga)) return exit
    const cause = rescue(saga, exit.cause)
    const step = failedStep(cause) ?? (Cause.hasInterrupts(cause) ? ledger.latest : undefined)?.path ?? saga.path
    ledger.end = { trigger: { cause, step } }
    return rollBack(saga, ledger.take(), { cause, step })
  }
  if (outer !== undefined && outer.current.end === undefined) {
    ledger.handTo(outer.current)
    return exit
  }
  ledger.end = {}
  return ledger.hasDoubts ? Effect.andThen(clearDoubts(saga, ledger.take()), exit) : exit
}

/** Undoes a step that ended, on a detached fiber, after its saga had rolled back. */
export const undoStraggler = (ledger: Ledger, frame: Frame): Effect.Effect<never, unknown> | undefined =>
  ledger.end?.trigger && rollBack(frame, ledger.take(), ledger.end.trigger)
