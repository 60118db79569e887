import type * as Duration from "effect/Duration"
import * as Redacted from "effect/Redacted"
import type { NoInfer } from "effect/Types"
import { type AnyPolicies, type Policies, type TimeoutOf, withPolicies } from "../../core/kit/policies.ts"
import { type Access, withAccess } from "../../core/kit/doubt.ts"
import type { Frame } from "../../core/kit/frame.ts"
import { type Identity, setIdentity } from "../../core/kit/identity.ts"
import * as Node from "../../core/kit/node.ts"
import * as Check from "../../core/kit/options.ts"
import * as Plan from "../../core/Plan.ts"

/** The options that every ready-made task takes. */
export interface TaskOptions<E, T extends Duration.Input | undefined, E2, R2> extends Policies<E, T, E2, R2> {
  /** The step's name. Each task states its default. */
  readonly name?: string | undefined
}

export interface AnyTaskOptions extends AnyPolicies {
  readonly name?: string | undefined
}

/** For `Warnings.keysOf`: what a task takes besides its own options. */
export const taskKeys: Record<keyof AnyTaskOptions, 0> = { name: 0, retry: 0, timeout: 0 }

/**
 * A task with what its timeout and retry add to its type. Effect's NoInfer, unlike the built-in one, leaves no trace in
 * the type, but it guards only a single type parameter and not a union.
 */
export type TaskOf<A, E, R, T, E2, R2> = Node.Workflow<NoInfer<A>, E | NoInfer<E2> | TimeoutOf<T>, R | NoInfer<R2>>

export interface Definition extends Partial<Identity> {
  readonly caller: string
  /** The default name. */
  readonly name: string
  readonly schemas: Plan.Schemas
  /** Tells a saga that a read leaves no doubt, and that a write which succeeded has acted. */
  readonly access?: Access | undefined
  readonly run: (frame: Frame) => Node.AnyEffect
  /** Goes around each attempt, outside its timeout. */
  readonly gate?: ((attempt: Node.Node) => Node.Node) | undefined
}

/** An atomic node, as `Task.make` builds it. The public signature of each task gives it its type. */
export const task = (
  { access, bareName, caller, gate, name, run, schemas, traits }: Definition,
  options: AnyTaskOptions | undefined,
): never => {
  const plan = Plan.task(Check.name(caller, options?.name ?? name), schemas)
  const leaf = Node.make(access === undefined ? plan : withAccess(plan, access), run, { plan })
  if (traits !== undefined) {
    const identity = { traits, bareName: options?.name === undefined ? bareName : undefined }
    setIdentity(plan, identity)
    if (leaf.role !== plan) setIdentity(leaf.role, identity)
  }
  const node =
    gate === undefined
      ? withPolicies(caller, leaf, options)
      : withPolicies(caller, gate(withPolicies(caller, leaf, { timeout: options?.timeout })), { retry: options?.retry })
  return Node.shownAs(node, leaf.plan) as never
}

export const reveal = <A>(value: A | Redacted.Redacted<A>): A =>
  Redacted.isRedacted(value) ? Redacted.value<A>(value) : value
