// The steps that only a durable run can take. `Durable.ts` exports them.
import type { NoInfer } from "effect/Types"
import * as Node from "../core/kit/node.ts"
import * as Check from "../core/kit/options.ts"
import * as Warnings from "../core/kit/warnings.ts"
import * as Plan from "../core/Plan.ts"
import { type ContinuesWith, type Durable, isName, nameRule, TypeId } from "./definition.ts"
import type { AttributeChanges } from "./record/attributes.ts"
import type { RunCancelled } from "./record/errors.ts"
import * as Attributes from "./replay/attributes.ts"
import { runChild } from "./replay/children.ts"
import * as Continuation from "./replay/continuation.ts"
import type { DurableRun } from "./replay/execution.ts"
import { traits } from "../core/kit/traits.ts"

const childShape = { traits: traits("waits", "startsRun") }

/** Options of `Durable.child`. */
export interface ChildOptions<Detached extends boolean = boolean> {
  /** Default: one that follows from the step, and is new for each attempt. The child's idempotency key is not used. */
  readonly id?: string | undefined
  /** The step gives the child's id at once, and the child goes on whatever becomes of its parent. Default: false. */
  readonly detached?: Detached | undefined
}

const known = Warnings.keysOf<ChildOptions>({ id: 0, detached: 0 })

/**
 * A step that starts a run and ends as that does. If the step is interrupted it cancels the child, and waits for the
 * child's rollback. It fails with `RunCancelled` if someone else cancels the child.
 *
 * @example
 * Workflow.forEach("parcels", parcels, (parcel) => Durable.child(Ship, parcel), { concurrency: 100 })
 */
export const child = <I, A, E, Detached extends boolean = false>(
  workflow: Durable<I, A, E, unknown>,
  input: NoInfer<I>,
  options?: ChildOptions<Detached>,
): Node.Workflow<
  NoInfer<Detached extends true ? string : A>,
  NoInfer<Detached extends true ? never : E | RunCancelled>,
  DurableRun
> => {
  const caller = "Durable.child"
  if (!workflow?.[TypeId]) Check.invalid(caller, "workflow", "a result of Durable.make", workflow)
  Warnings.unknownOptions(caller, options, known)
  const { detached = false, id } = options ?? {}
  if (id !== undefined && !isName(id)) Check.invalid(caller, "id", nameRule, id)
  if (typeof detached !== "boolean") Check.invalid(caller, "detached", "true or false", detached)
  const given = { workflow, input, id, isDetached: detached }
  return Node.make(Plan.make("Child", workflow.name), (step) => runChild(step, given), childShape) as never
}

/**
 * A step that merges JSON values into the run's attributes. `null` removes one. A task may use it too, to report its
 * progress. Together they may take 16,000 bytes; more is a defect.
 */
export const setAttributes = (attributes: AttributeChanges): Node.Workflow<void, never, DurableRun> =>
  Node.make(Plan.make("Attributes", "set attributes"), (step) => Attributes.setAttributes(step, attributes))

/**
 * A step that never returns: the run's other branches are interrupted, and it starts afresh with this input and an empty
 * record. It keeps its id, its attributes, its slot and its unread messages. While a saga is open this is a defect.
 */
export const continueWith = <const I>(input: I): Node.Workflow<never, never, DurableRun | ContinuesWith<I>> =>
  Node.make(Plan.make("Continue", "continue"), (step) => Continuation.continueWith(step, input))
