import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { blame, failedStep, joinCauses } from "../internal/failure.ts"
import { afterChild } from "../internal/fibers.ts"
import type { Frame } from "../internal/frame.ts"
import { emit, isPausing } from "../internal/seam.ts"
import { release, rescue, strand } from "../internal/stranded.ts"
import { type Entry, type Ledger, type Trigger, unsettled } from "./ledger.ts"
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

/** Call it as a saga starts: after a rollback at the same place, its steps get new idempotency keys. */
export const begin = (saga: Frame): void => {
  if (saga.run.rollbacks !== undefined) saga.generation = saga.run.rollbacks.get(saga.keyPath) ?? 0
}

const countRollback = (saga: Frame) => {
  const { generation } = saga
  const place = generation === 0 ? saga.keyPath : saga.keyPath.slice(0, saga.keyPath.lastIndexOf("@"))
  ;(saga.run.rollbacks ??= new Map()).set(place, generation + 1)
}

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
  const nested = incompleteRollbacks(trigger.cause).map((reason) => reason.error)
  if (failedUndos.length === 0 && uncertain.length === 0) {
    if (saga.isRetried && nested.length === 0) countRollback(saga)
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
  release(saga)
  strand(saga, incompleteRollbacks(cause)[0]!)
  yield* Effect.logError(error.message, cause)
  yield* emit(saga, { _tag: "RollbackIncomplete", step: saga, cause })
  return yield* Effect.failCause(cause)
})

/** Succeeds, or is interrupted if an interruption is waiting. */
type CheckInterruption = Effect.Effect<void>

/**
 * A saga can succeed although a step gave no result, when a fallback took the step's place. What that step did, or may
 * have done, is not part of the result, so it is undone. If that fails or is interrupted, the whole saga rolls back.
 */
const clearDoubts = Effect.fnUntraced(function* (saga: Frame, entries: ReadonlyArray<Entry>, check: CheckInterruption) {
  const doubts = unsettled(entries, (entry) => entry.doubt ?? entry.unheard)
  if (doubts.length === 0) return
  const trigger = {
    cause: joinCauses(doubts.map((entry) => (entry.doubt ?? entry.unheard)!)),
    step: doubts[0]!.frame.path,
  }
  const failed = yield* undoAll(saga, doubts, trigger)
  const interruption = yield* Effect.exit(check)
  if (failed.length > 0 || Exit.isFailure(interruption) || isPausing(saga)) {
    const undone = new Set(doubts.filter((entry) => entry.undo !== undefined))
    const cause = Exit.isFailure(interruption) ? interruption.cause : trigger.cause
    return yield* rollBack(
      saga,
      entries.filter((entry) => !undone.has(entry)),
      { ...trigger, cause },
      failed,
    )
  }
  for (const { frame } of doubts.filter(isUncertain)) {
    yield* Effect.logWarning(`Saga "${saga.path}" succeeded, but the outcome of "${frame.path}" is unknown`)
  }
})

/** From here on nothing is undone, so a timeout around the saga must not report a failure. */
const commit = (saga: Frame, exit: Exit.Exit<unknown, unknown>) => {
  // The user's own wrapper may change the result, so it stands only up to there.
  for (let frame = saga; frame.continuesParent && !frame.within!.node.wraps!.mayHandle; frame = frame.within!) {
    frame.within!.committed = exit
  }
  return exit
}

/** Ends a saga whose body ended with `exit`. Run it uninterruptibly. */
export const settle = (
  saga: Frame,
  ledger: Ledger,
  outer: Ledger | undefined,
  exit: Exit.Exit<unknown, unknown>,
  check: CheckInterruption,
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
    return commit(saga, exit)
  }
  ledger.end = {}
  if (!ledger.hasDoubts) return commit(saga, exit)
  return Effect.flatMap(clearDoubts(saga, ledger.take(), check), () => commit(saga, exit))
}

/** Undoes a step that ended, on a detached fiber, after its saga had rolled back. */
export const undoStraggler = (ledger: Ledger, frame: Frame): Effect.Effect<never, unknown> | undefined =>
  ledger.end?.trigger && rollBack(frame, ledger.take(), ledger.end.trigger)
