import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import { format } from "effect/Formatter"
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

/** Also as a defect, which `Effect.orDie` or a finalizer that dies makes of it. */
export const isIncompleteRollback = (reason: Cause.Reason<unknown>): boolean =>
  reason._tag !== "Interrupt" &&
  Predicate.isTagged(reason._tag === "Fail" ? reason.error : reason.defect, "RollbackIncomplete")

/** The path of the step that a failure came from. */
export const failedStep = (cause: Cause.Cause<unknown>): string | undefined => {
  const located = cause.reasons.filter((reason) => originOf(reason) !== undefined)
  // A sibling's incomplete rollback is an effect of the failure, not its source.
  const first = located.find((reason) => !isIncompleteRollback(reason)) ?? located[0]
  return first && originOf(first)
}

/** The first thing that went wrong, in one line. */
export const summarize = (cause: Cause.Cause<unknown>): string => {
  if (Cause.hasInterruptsOnly(cause)) return "interrupted"
  const error = Cause.squash(cause)
  if (Predicate.isError(error) && error.message !== "") return error.message
  return typeof error === "string" ? error : Predicate.isError(error) ? error.name : format(error)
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
