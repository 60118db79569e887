// The failures after which a write may stand. A saga step treats them as it does a timeout.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { SqlError } from "effect/sql/SqlError"
import { uncertain } from "../../core/kit/doubt.ts"
import type { Frame } from "../../core/kit/frame.ts"
import { codeOf, fieldOf } from "./errors.ts"
import { mayCommitParts, mayWrite } from "./text.ts"

export const markUncertain = <E>(error: E): E => {
  if (Predicate.isObjectKeyword(error)) Reflect.defineProperty(error, uncertain, { value: true, configurable: true })
  return error
}

const wasNeverSent = ({ reason }: SqlError) => /connect|acquire|encode/i.test(reason.operation ?? "")

/** The statement was sent, and the database never said how it ended. */
export const isUnanswered = (error: SqlError): boolean =>
  (error.reason._tag === "ConnectionError" && !wasNeverSent(error)) || codeOf(error) === "40003"

/** Whether a statement that ran outside a transaction, and failed with `error`, may have changed something. */
export const mayHaveActed = (text: string, error: SqlError): boolean => {
  if (error.reason.operation === "decode" || isUnanswered(error)) return mayWrite(text)
  // PostgreSQL says `where` in a procedure an error arose. With no such place, the call itself was refused.
  const wasRefused = /^(42|08P01)/.test(codeOf(error)) && fieldOf(error, "where") === undefined
  return mayCommitParts(text) && !wasNeverSent(error) && !wasRefused
}

/** Tells the loops around a statement that it has committed. */
const OnCommit = Context.Reference<(() => void) | undefined>("effect-flows/Sql/OnCommit", {
  defaultValue: () => undefined,
})

export const watchesCommits = (context: Context.Context<never>) => Context.get(context, OnCommit) !== undefined

export const noteCommit: Effect.Effect<void> = Effect.map(OnCommit, (onCommit) => onCommit?.())

/**
 * Runs a loop whose parts commit one by one. Once one has, a failure no longer means that nothing was done. The error
 * may be the user's own, so the saga step around `frame` is told directly.
 */
export const inParts = <A, E, R>(frame: Frame, loop: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.flatMap(OnCommit, (outer) => {
    let hasCommitted = false
    const onCommit = () => {
      hasCommitted = true
      outer?.()
    }
    return Effect.onError(Effect.provideService(loop, OnCommit, onCommit), (cause) =>
      Effect.sync(() => {
        if (hasCommitted && Cause.hasFails(cause)) frame.witness?.addDoubt(frame.keyPath, cause)
      }),
    )
  })
