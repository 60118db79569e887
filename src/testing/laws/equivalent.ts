import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import { format } from "effect/Formatter"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { RollbackIncomplete } from "../../core/Saga.ts"
import { type Observation, observe, type ObserveOptions } from "./observe.ts"

const aspects = ["result", "side effects", "time", "leftovers"] as const

/** Two programs can be told apart. */
export class NotEquivalent extends Schema.TaggedError<NotEquivalent>()("NotEquivalent", {
  differences: Schema.Array(
    Schema.Struct({ aspect: Schema.Literals(aspects), left: Schema.String, right: Schema.String }),
  ),
}) {
  override get message(): string {
    return this.differences
      .map(({ aspect, left, right }) => `The programs differ in their ${aspect}:\n  left:  ${left}\n  right: ${right}`)
      .join("\n")
  }
}

// Two arrangements of the same work have different paths, so an error is compared without them.
const withoutPaths = (error: unknown): unknown => {
  if (Cause.isTimeoutError(error)) return error._tag
  if (error instanceof RollbackIncomplete) {
    const [failedUndos, uncertain] = [error.failedUndos, error.uncertain].map((steps) => steps.map(({ name }) => name))
    return { cause: reasons(error.cause), failedUndos, uncertain }
  }
  // Equal does not look at the message of a plain Error.
  return Predicate.isError(error) ? [error.message, error] : error
}

const reasons = (cause: Cause.Cause<unknown>): Array<unknown> =>
  Cause.hasInterruptsOnly(cause)
    ? ["interrupted"]
    : cause.reasons.flatMap((reason): Array<unknown> => {
        if (reason._tag === "Interrupt") return []
        return [
          reason._tag === "Fail" ? { error: withoutPaths(reason.error) } : { defect: withoutPaths(reason.defect) },
        ]
      })

const views: Record<(typeof aspects)[number], (seen: Observation) => unknown> = {
  result: ({ exit }) => {
    if (exit === undefined) return "never ends"
    return exit._tag === "Success" ? { success: exit.value } : { failure: reasons(exit.cause) }
  },
  "side effects": ({ notes }) => notes.map(({ at, text }) => `${text} at ${at}ms`),
  time: ({ elapsed }) => `${elapsed}ms`,
  leftovers: ({ leftovers }) => leftovers,
}

/**
 * Runs two programs in virtual time, and fails unless they have the same result, make the same notes in the same order
 * at the same times, take as long, and leave the same behind. The paths in errors are not compared.
 *
 * @example
 * Laws.equivalent(Workflow.retry(Laws.build(tree), { times: 0 }), Laws.build(tree))
 */
export const equivalent = <R, R2>(
  left: Effect.Effect<unknown, unknown, R>,
  right: Effect.Effect<unknown, unknown, R2>,
  options?: ObserveOptions,
): Effect.Effect<void, NotEquivalent, R | R2> =>
  Effect.flatMap(Effect.zip(observe(left, options), observe(right, options)), ([first, second]) => {
    const differences = aspects.flatMap((aspect) => {
      const [a, b] = [views[aspect](first), views[aspect](second)]
      return Equal.equals(a, b) ? [] : [{ aspect, left: format(a), right: format(b) }]
    })
    return differences.length === 0 ? Effect.void : Effect.fail(new NotEquivalent({ differences }))
  })
