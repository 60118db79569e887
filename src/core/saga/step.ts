import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { NoInfer } from "effect/Types"
import type { TimeoutOf } from "../kit/policies.ts"
import { retryNode, retryOptions } from "../combinators/retry.ts"
import { timeoutNode } from "../combinators/timeout.ts"
import { CurrentFrame, type Frame, isSagaStep } from "../kit/frame.ts"
import * as Node from "../kit/node.ts"
import type { AnyEffect, Workflow } from "../kit/node.ts"
import * as Options from "../kit/options.ts"
import * as Warnings from "../kit/warnings.ts"
import * as Plan from "../Plan.ts"
import { attemptOnce, attemptShielded } from "./attempt.ts"
import type { Saga } from "./ledger.ts"
import { type AnyStepOptions, caller, type StepOptions } from "./options.ts"
import { atStep } from "./undo.ts"
import { traits } from "../kit/traits.ts"

const stepKeys = Warnings.keysOf<AnyStepOptions>({
  compensate: 0,
  compensateUnfinished: 0,
  uncertainWhen: 0,
  compensationRetry: 0,
  compensationTimeout: 0,
  schemas: 0,
  timeout: 0,
  retry: 0,
})

const stepTraits = traits("isSagaStep")

const stepNode = (name: string, effect: AnyEffect, options: AnyStepOptions): Node.Node => {
  const { compensate, compensateUnfinished, compensationRetry, compensationTimeout, retry, timeout } = options
  Options.name(caller, name)
  if (typeof options === "function" || Effect.isEffect(options)) {
    Options.invalid(caller, "options", "an object, such as { compensate }", options)
  }
  Warnings.unknownOptions(caller, options, stepKeys)
  const isNamesake = Node.isNode(Options.effect(caller, "action", effect)) && (effect as Node.Node).role.name === name
  const leaf = isNamesake ? (effect as Node.Node) : atStep(name, effect, options.schemas)
  const children: Array<Plan.Child> = [{ label: "ACTION", plan: leaf.plan }]
  if (compensate !== undefined) {
    Options.effectOrFunction(caller, "compensate", compensate)
    children.push({ label: "REVERT", plan: Node.planOf(compensate, `undo ${name}`) })
  }
  if (compensateUnfinished !== undefined) {
    Options.effectOrFunction(caller, "compensateUnfinished", compensateUnfinished)
    children.push({ label: "REVERT UNFINISHED", plan: Node.planOf(compensateUnfinished, `undo ${name}`) })
  }
  if (compensationRetry !== undefined) retryOptions(caller, compensationRetry)
  if (compensationTimeout !== undefined) Options.duration(caller, "compensationTimeout", compensationTimeout)

  const plan = Plan.make("SagaStep", name, children)
  const action = timeout === undefined ? leaf : timeoutNode(caller, leaf, timeout)
  const run = compensate !== undefined && compensateUnfinished === undefined ? attemptShielded : attemptOnce
  const hasUndo = compensate !== undefined || compensateUnfinished !== undefined
  const isChild = Node.isNode(effect) && effect.traits.startsRun
  const shared = { node: action, options, hasUndo, isChild, uncertainWhen: options.uncertainWhen }
  const once = (frame: Frame) => run(frame, shared)
  if (retry === undefined)
    return Node.make(plan, once, { traits: stepTraits, wraps: Node.wrapping(action, "SagaStep") })
  // Only an attempt is shielded, so that an interruption ends a backoff at once.
  const retried = retryNode(caller, Node.wrap(action, "Attempt", once, { plan: action.plan, silent: true }), retry)
  const runRetried = (frame: Frame) => {
    // If this step is inside another's action, its doubts are still its own.
    frame.witness = undefined
    return Node.runChild(frame, retried, 0)
  }
  return Node.make(plan, runRetried, { traits: stepTraits, wraps: Node.wrapping(retried, "SagaStep") })
}

const noOptions: AnyStepOptions = {}

/**
 * An action, and how to undo it if the saga fails later. A step that fails with a typed error is taken to have done
 * nothing, unless the error is a timeout or is marked with `Saga.uncertain`. Then it is undone by `compensateUnfinished`,
 * or else reported as uncertain.
 *
 * @example
 * Saga.step("charge", charge(order), { compensate: (payment) => refund(payment.id) })
 */
export const step = <
  A,
  E,
  R,
  T extends Duration.Input | undefined = undefined,
  E2 = never,
  R2 = never,
  RC = never,
  RU = never,
>(
  name: string,
  action: Effect.Effect<A, E, R>,
  options?: StepOptions<NoInfer<A>, NoInfer<E>, T, E2, R2, RC, RU>,
): Workflow<A, E | NoInfer<E2 | TimeoutOf<T>>, R | NoInfer<R2 | RC | RU> | Saga> =>
  stepNode(name, action, (options as AnyStepOptions | undefined) ?? noOptions) as never

/**
 * The key of the enclosing `Saga.step`: unique to it, and the same on each of its retries and in its undos. A step
 * that runs again after it was undone gets a new one. Reading it outside a step is a defect.
 */
export const idempotencyKey: Effect.Effect<string> = Effect.withFiber((fiber) => {
  const current = fiber.getRef(CurrentFrame)
  const frame = current?.nearest(current.run.firstRules?.isSagaStep ?? isSagaStep)
  return frame === undefined
    ? Effect.die(new Error("Saga.idempotencyKey was read outside any Saga.step"))
    : Effect.succeed(frame.idempotencyKey)
})
