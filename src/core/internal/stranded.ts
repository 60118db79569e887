// Effect drops the typed errors of a fiber that is being interrupted. An incomplete rollback must get out all the same,
// so every frame above it knows of it until it reaches code that may handle it.
import * as Cause from "effect/Cause"
import type { Frame } from "./frame.ts"

export const strand = (frame: Frame, reason: Cause.Fail<unknown>): void => {
  const entry = { reason: reason as Cause.Fail<never>, placed: false }
  for (let above: Frame | undefined = frame; above !== undefined; above = above.within) {
    ;(above.stranded ??= new Map()).set(reason.error, entry)
  }
}

/** Forgets the errors stranded in `frame`, there and above. */
export const release = (frame: Frame): void => {
  const errors = frame.stranded
  if (errors === undefined) return
  frame.stranded = undefined
  for (let above = frame.within; above !== undefined; above = above.within) {
    for (const error of errors.keys()) above.stranded?.delete(error)
  }
}

const errorsIn = (cause: Cause.Cause<unknown>) =>
  new Set(cause.reasons.map((reason) => (reason._tag === "Fail" ? reason.error : undefined)))

/** An interruption has met the errors stranded in `frame`. */
export const displace = (frame: Frame): void => {
  for (const entry of frame.stranded?.values() ?? []) entry.placed = false
}

/** For the exit of an interrupted frame: the errors stranded in it that `cause` has lost. */
export const dropped = (frame: Frame, cause: Cause.Cause<unknown>): Array<Cause.Reason<never>> => {
  const held = errorsIn(cause)
  displace(frame)
  return Array.from(frame.stranded?.values() ?? [], ({ reason }) => reason).filter(({ error }) => !held.has(error))
}

/** Puts the errors that met an interruption in `frame` first in the cause, so that no handler for the rest swallows them. */
export const rescue = <E>(frame: Frame, cause: Cause.Cause<E>): Cause.Cause<E> => {
  if (frame.stranded === undefined) return cause
  const held = errorsIn(cause)
  const first = Array.from(frame.stranded.values()).filter(({ placed, reason }) => !placed || !held.has(reason.error))
  for (const entry of first) entry.placed = true
  const moved = new Set<unknown>(first.map(({ reason }) => reason.error))
  const rest = cause.reasons.filter((reason) => reason._tag !== "Fail" || !moved.has(reason.error))
  return Cause.fromReasons([...first.map(({ reason }) => reason), ...rest])
}
