import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import type { NoInfer } from "effect/Types"
import { keepOnly } from "../kit/attempts.ts"
import { recoverable } from "../kit/failure.ts"
import * as Incomplete from "../kit/incomplete.ts"
import * as Node from "../kit/node.ts"
import type { AnyEffect, Workflow } from "../kit/node.ts"
import * as Options from "../kit/options.ts"
import * as Warnings from "../kit/warnings.ts"
import * as Plan from "../Plan.ts"
import type { RollbackIncomplete } from "../saga/RollbackIncomplete.ts"
import { traits } from "../kit/traits.ts"

/** Options of `Workflow.fallback`. */
export interface FallbackOptions<Always extends boolean = boolean> {
  /** Fall back even after a `RollbackIncomplete`, which is then handled like any other error. Default: `false`. */
  readonly afterIncompleteRollback?: Always | undefined
}

const fallbackTraits = traits("hasAlternative")

const fallbackKeys = Warnings.keysOf<FallbackOptions>({ afterIncompleteRollback: 0 })

type Other<E, A2, E2, R2> = Effect.Effect<A2, E2, R2> | ((error: E) => Effect.Effect<A2, E2, R2>)
type Unhandled<E, Always> = Always extends true ? never : Extract<E, RollbackIncomplete>

/** Runs `other` after a typed error. Defects, interruptions and an incomplete rollback pass through. */
export const fallback: {
  <E, A2, E2, R2, Always extends boolean = false>(
    other: Other<NoInfer<E>, A2, E2, R2>,
    options?: FallbackOptions<Always>,
  ): <A, R>(self: Effect.Effect<A, E, R>) => Workflow<A | A2, E2 | Unhandled<E, NoInfer<Always>>, R | R2>
  <A, E, R, A2, E2, R2, Always extends boolean = false>(
    self: Effect.Effect<A, E, R>,
    other: Other<NoInfer<E>, A2, E2, R2>,
    options?: FallbackOptions<Always>,
  ): Workflow<A | A2, E2 | Unhandled<E, NoInfer<Always>>, R | R2>
} = dual(
  (args) => typeof args[1] === "function" || Effect.isEffect(args[1]),
  (self: AnyEffect, other: Other<unknown, unknown, unknown, unknown>, options?: FallbackOptions) => {
    Options.effectOrFunction("Workflow.fallback", "other", other)
    Warnings.unknownOptions("Workflow.fallback", options, fallbackKeys)
    const primary = Node.adopt(self)
    const plan = Plan.make("Fallback", primary.role.name, [
      { label: "TRY (Primary)", plan: primary.plan },
      { label: "ON FAILURE", plan: Node.planOf(other, "fallback") },
    ])
    return Node.make(
      plan,
      (frame) =>
        Effect.catchCause(Node.runChild(frame, primary, 0), (cause) => {
          const errors = recoverable(cause, options?.afterIncompleteRollback)
          if (errors === undefined) return Effect.failCause(cause)
          Incomplete.markHandled(frame)
          const effect = Effect.isEffect(other) ? other : Node.returned(other(errors[0]))
          const mark = { text: frame.suffix("fallback") }
          keepOnly(frame, mark)
          return Node.runChild(frame, Node.adopt(effect, "fallback"), 1, mark)
        }),
      { traits: fallbackTraits, wraps: Node.wrapping(primary, "Fallback") },
    )
  },
)
