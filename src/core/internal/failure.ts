import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import { constUndefined } from "effect/Function"
import * as Predicate from "effect/Predicate"
import type { Frame } from "./frame.ts"

const originKey = "effect-flows/FailedStep"

const originOf = (reason: Cause.Reason<unknown>) => reason.annotations.get(originKey) as string | undefined

const lacksOrigin = (reason: Cause.Reason<unknown>) => reason._tag !== "Interrupt" && originOf(reason) === undefined

/** Records `path` on each failure that has none yet, where `failedStep` and `Cause.pretty` will find it. */
export const blame = <E>(cause: Cause.Cause<E>, path: string): Cause.Cause<E> =>
  Cause.fromReasons(
    cause.reasons.map((reason) => {
      if (!lacksOrigin(reason)) return reason
      const line = { name: `step ${path}`, stack: constUndefined, parent: reason.annotations.get(Cause.StackTrace.key) }
      const annotations = new Map<string, unknown>().set(originKey, path).set(Cause.StackTrace.key, line)
      return reason.annotate(Context.makeUnsafe(annotations), { overwrite: true })
    }),
  )

export const blameFrame = <E>(cause: Cause.Cause<E>, frame: Frame): Cause.Cause<E> =>
  cause.reasons.some(lacksOrigin) ? blame(cause, frame.path) : cause

export const isIncompleteRollback = (reason: Cause.Reason<unknown>): boolean =>
  reason._tag === "Fail" && Predicate.isTagged(reason.error, "RollbackIncomplete")

/** The path of the step that a failure came from. */
export const failedStep = (cause: Cause.Cause<unknown>): string | undefined => {
  const located = cause.reasons.filter((reason) => originOf(reason) !== undefined)
  // A sibling's incomplete rollback is an effect of the failure, not its source.
  const first = located.find((reason) => !isIncompleteRollback(reason)) ?? located[0]
  return first && originOf(first)
}

/** Keeps an error from being dropped by an interruption: see `Run.stranded`. */
export const strand = (frame: Frame, reason: Cause.Fail<unknown>): void => {
  ;(frame.run.stranded ??= []).push({ error: reason.error, reason: reason as Cause.Fail<never>, frame })
}

const raises = (reason: Cause.Reason<unknown>, error: unknown) => reason._tag === "Fail" && reason.error === error

/** The errors stranded inside `frame` that `cause` does not hold. */
export const strandedIn = (frame: Frame, cause: Cause.Cause<unknown>): Array<Cause.Reason<never>> =>
  (frame.run.stranded ?? [])
    .filter(
      ({ error, frame: origin }) => origin.isInside(frame) && !cause.reasons.some((reason) => raises(reason, error)),
    )
    .map(({ reason }) => reason)

/** Puts the errors stranded inside `frame` first in the cause, so that no handler for the rest swallows them. */
export const rescue = <E>(frame: Frame, cause: Cause.Cause<E>): Cause.Cause<E> => {
  const { run } = frame
  const inside = run.stranded?.filter((entry) => entry.frame.isInside(frame))
  if (inside === undefined || inside.length === 0) return cause
  run.stranded = run.stranded!.filter((entry) => !entry.frame.isInside(frame))
  const rest = cause.reasons.filter((reason) => !inside.some(({ error }) => raises(reason, error)))
  return Cause.fromReasons([...inside.map(({ reason }) => reason), ...rest])
}

/** The typed errors of a cause, if a retry or a fallback may carry on after it. */
export const recoverable = <E>(
  cause: Cause.Cause<E>,
  afterIncompleteRollback: boolean | undefined,
): readonly [E, ...Array<E>] | undefined => {
  if (Cause.hasDies(cause)) return undefined
  if (afterIncompleteRollback !== true && cause.reasons.some(isIncompleteRollback)) return undefined
  const errors = cause.reasons.flatMap((reason) => (reason._tag === "Fail" ? [reason.error] : []))
  return errors.length === 0 ? undefined : (errors as [E, ...Array<E>])
}

/** One cause of many, in order and with repeats. Interruptions count only when nothing else went wrong. */
export const joinCauses = <E>(causes: ReadonlyArray<Cause.Cause<E>>): Cause.Cause<E> => {
  const reasons = causes.flatMap((cause) => cause.reasons)
  const real = reasons.filter((reason) => reason._tag !== "Interrupt")
  return Cause.fromReasons(real.length > 0 ? real : reasons.slice(0, 1))
}
