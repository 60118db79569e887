/**
 * Work that finishes or rolls back. When a saga fails, dies, times out or is interrupted, the steps that it completed
 * are undone, newest first.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { arrange, type Errors, inOrder, type Results, type Services, type Steps } from "./combinators/steps.ts"
import { onOwnFiber } from "./kit/fibers.ts"
import type { Frame } from "./kit/frame.ts"
import * as Node from "./kit/node.ts"
import type { AnyEffect, Workflow } from "./kit/node.ts"
import * as Options from "./kit/options.ts"
import * as Plan from "./Plan.ts"
import { commit } from "./saga/commit.ts"
import { refuseActivities, refuseInBody, unlessSuspended } from "./saga/effectWorkflow.ts"
import { recallSpentKeys } from "./saga/keys.ts"
import { CurrentLedger, Ledger, type Saga } from "./saga/ledger.ts"
import { abort } from "./saga/rollback.ts"
import type { RollbackIncomplete } from "./saga/RollbackIncomplete.ts"
import { traits } from "./kit/traits.ts"

export { uncertain } from "./kit/doubt.ts"
export type { Failure, Saga } from "./saga/ledger.ts"
export { RollbackIncomplete } from "./saga/RollbackIncomplete.ts"
export type { StepOptions } from "./saga/options.ts"
export { idempotencyKey, step } from "./saga/step.ts"

const shape = { traits: traits("isSaga") }

const run = (frame: Frame, body: AnyEffect): AnyEffect =>
  Effect.uninterruptibleMask((restore) =>
    Effect.withFiber((fiber) => {
      const { context } = fiber
      const refusal = refuseInBody(frame, context)
      if (refusal !== undefined) return Effect.die(refusal)
      const outer = Context.getOrUndefined(context, CurrentLedger)
      const ledger = new Ledger()
      recallSpentKeys(frame)
      frame.run.firstRules?.began(frame)
      // On its own fiber, so that a step which the body forked has ended before the rollback begins.
      const code = refuseActivities(frame, context, Node.asCodeOf(frame, body))
      const work = onOwnFiber(Effect.provideService(code, CurrentLedger, ledger))
      return Effect.flatMap(Effect.exit(restore(work)), (exit) =>
        exit._tag === "Success"
          ? commit(frame, ledger, outer, exit, restore(Effect.void))
          : abort(frame, ledger, unlessSuspended(frame, context, exit.cause)),
      )
    }),
  )

/**
 * Runs a list of steps, or any effect that runs `Saga.step`s, as a saga. After a clean rollback it fails with the
 * original error, and otherwise with `RollbackIncomplete`. A nested saga that succeeds hands its undos to the outer one.
 *
 * @example
 * Saga.make("order", [
 *   Saga.step("reserve", reserve, { compensate: release }),
 *   Saga.step("charge", charge, { compensate: (payment) => refund(payment) }),
 * ])
 */
export const make: {
  <A, E, R>(name: string, body: Effect.Effect<A, E, R>): Workflow<A, E | RollbackIncomplete, Exclude<R, Saga>>
  <const S extends Steps>(
    name: string,
    steps: S,
  ): Workflow<Results<S>, Errors<S> | RollbackIncomplete, Exclude<Services<S>, Saga>>
} = (name: string, body: AnyEffect | Steps): never => {
  Options.name("Saga.make", name)
  if (Effect.isEffect(body)) {
    const children = Node.isNode(body) ? [{ plan: body.plan }] : undefined
    return Node.make(Plan.make("Saga", name, children), (frame) => run(frame, body), shape) as never
  }
  const steps = arrange("Saga.make", body, inOrder)
  return Node.make(Plan.make("Saga", name, steps.children), (frame) => run(frame, steps.run(frame)), shape) as never
}
