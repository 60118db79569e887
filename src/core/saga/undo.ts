// Runs one undo of one step.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { retryNode } from "../combinators/retry.ts"
import { timeoutNode } from "../combinators/timeout.ts"
import type { Frame } from "../kit/frame.ts"
import * as Node from "../kit/node.ts"
import type { AnyEffect } from "../kit/node.ts"
import * as Plan from "../Plan.ts"
import { Findings } from "./findings.ts"
import { markUndone, type StepKey } from "./keys.ts"
import type { Entry, Failure } from "./ledger.ts"
import { type AnyStepOptions, caller } from "./options.ts"
import { traits } from "../kit/traits.ts"

/** A node that runs at the step's own path: a plain effect as a task, and a workflow as its child. */
export const atStep = (name: string, effect: AnyEffect, schemas?: Plan.Schemas): Node.Node =>
  Node.isNode(effect)
    ? Node.labelled(Plan.make("Group", name), effect, effect.plan)
    : Node.make(Plan.task(name, schemas), () => effect)

const shape = { traits: traits("isUndo") }

const undoNode = (name: string, build: () => AnyEffect, options: AnyStepOptions, key: StepKey): Node.Node => {
  const task = Plan.task(name)
  // Built anew for each attempt.
  let node: Node.Node = Node.make(task, (frame) => Node.runChild(frame, atStep(name, Node.returned(build())), 0), {
    silent: true,
    wraps: { subject: task, layers: new Map() },
  })
  if (options.compensationTimeout !== undefined) node = timeoutNode(caller, node, options.compensationTimeout)
  if (options.compensationRetry !== undefined) node = retryNode(caller, node, options.compensationRetry)
  const run = (frame: Frame) => {
    const findings = new Findings({ hasUndo: true })
    frame.witness = findings
    return Effect.onExitPrimitive(Node.runChild(frame, node, 0), (exit) => {
      // An undo that may have worked spends the key too. At worst the step then acts twice, which its saga has
      // reported. With the old key it could seem to act and do nothing, which nobody would learn.
      if (exit._tag === "Success" || findings.doubt !== undefined) markUndone(key)
      return undefined
    })
  }
  return Node.wrap(node, "Undo", run, shape)
}

/** The undo of the attempt at `frame`. It runs with the services that the action had, as any finalizer does. */
export const undoWith =
  (
    frame: Frame,
    key: StepKey,
    context: Context.Context<never>,
    options: AnyStepOptions,
    build: (failure: Failure) => AnyEffect,
    suffix = "@undo",
  ): Entry["undo"] =>
  (trigger) => {
    const failure = { ...trigger, idempotencyKey: frame.idempotencyKey }
    const node = undoNode(frame.plan.name, () => build(failure), options, key)
    return Effect.setContext(Node.runChild(frame, node, 0, { text: suffix }), context as Context.Context<unknown>)
  }
