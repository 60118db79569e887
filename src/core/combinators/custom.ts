import type * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import type { Frame } from "../kit/frame.ts"
import type { Step } from "../kit/hooks.ts"
import * as Node from "../kit/node.ts"
import type { AnyEffect, Workflow } from "../kit/node.ts"
import * as Options from "../kit/options.ts"
import { onlyMaps } from "../kit/purity.ts"
import * as Plan from "../Plan.ts"

/**
 * A named group around free-form Effect code. The steps that the code runs are its children.
 *
 * @example
 * Workflow.make("checkout", Effect.gen(function* () {
 *   const cart = yield* loadCart
 *   return yield* charge(cart.total)
 * }))
 */
export const make = <A, E, R>(name: string, effect: Effect.Effect<A, E, R>): Workflow<A, E, R> => {
  Options.effect("Workflow.make", "effect", effect)
  const children = Node.isNode(effect) ? [{ plan: effect.plan }] : undefined
  return Node.make(Plan.make("Group", Options.name("Workflow.make", name), children), () => effect)
}

/** A node of your own kind. `run` is called each time that it runs, and the steps that it runs are its children. */
export const fromPlan = <A, E, R>(plan: Plan.Plan, run: (step: Step) => Effect.Effect<A, E, R>): Workflow<A, E, R> =>
  Node.make(plan, (frame) => Node.returned(run(frame)))

/** The user's code around a step may act although the step is skipped, and then a saga has something to undo. */
const usersOperator = (frame: Frame, step: AnyEffect, around: AnyEffect): AnyEffect => {
  if (frame.witness !== undefined && !onlyMaps(around, step)) frame.witness.mayHaveActed()
  return Node.returned(around)
}

/** Like `through`, but diagrams and interceptors see the operator, as a node of `kind` around the step. */
export const wrap: {
  <A, E, R, B, E2, R2>(
    kind: Plan.Kind,
    f: (effect: Effect.Effect<A, E, R>, step: Step) => Effect.Effect<B, E2, R2>,
  ): (self: Effect.Effect<A, E, R>) => Workflow<B, E2, R2>
  <A, E, R, B, E2, R2>(
    self: Effect.Effect<A, E, R>,
    kind: Plan.Kind,
    f: (effect: Effect.Effect<A, E, R>, step: Step) => Effect.Effect<B, E2, R2>,
  ): Workflow<B, E2, R2>
} = dual(3, (self: AnyEffect, kind: Plan.Kind, f: (effect: AnyEffect, step: Step) => AnyEffect) =>
  Node.wrapEffect(self, kind, (effect, frame) => usersOperator(frame, effect, f(effect, frame))),
)

/**
 * Applies any Effect operator and keeps the plan, which a plain `pipe` would lose.
 *
 * @example
 * Workflow.through(loadUser, Effect.map((user) => user.email))
 */
export const through: {
  <A, E, R, B, E2, R2>(
    f: (effect: Effect.Effect<A, E, R>) => Effect.Effect<B, E2, R2>,
  ): (self: Effect.Effect<A, E, R>) => Workflow<B, E2, R2>
  <A, E, R, B, E2, R2>(
    self: Effect.Effect<A, E, R>,
    f: (effect: Effect.Effect<A, E, R>) => Effect.Effect<B, E2, R2>,
  ): Workflow<B, E2, R2>
} = dual(2, (self: AnyEffect, f: (effect: AnyEffect) => AnyEffect) =>
  Node.through(Node.adopt(self), (effect, frame) => usersOperator(frame, effect, f(effect))),
)
