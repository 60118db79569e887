/**
 * The static shape of a workflow: a tree of named nodes that can be read without running anything.
 */
import type * as Schema from "effect/Schema"

/** What a node does. Nodes of your own may use any other string. */
export type Kind =
  | "Task"
  | "Effect"
  | "Delay"
  | "Group"
  | "Sequence"
  | "Parallel"
  | "Conditional"
  | "Switch"
  | "Repeat"
  | "ForEach"
  | "Fallback"
  | "Retry"
  | "Timeout"
  | "Saga"
  | "SagaStep"
  | "Undo"
  | (string & {})

/** One node of the tree. */
export interface Plan {
  readonly kind: Kind
  /** A node that wraps another, such as a retry, has the name of the node inside it. */
  readonly name: string
  readonly children: ReadonlyArray<Child>
  /** The node is one unit of work: a durable run stores its result, and a simulation injects faults into it. */
  readonly atomic: boolean
  /** For a graph: which child feeds which, as indexes into `children`. */
  readonly edges?: ReadonlyArray<readonly [from: number, to: number]> | undefined
  /** How a durable run stores the outcome of an atomic node. */
  readonly schemas?: Schemas | undefined
}

/** A child, with the label that diagrams put before it. */
export interface Child {
  readonly plan: Plan
  readonly label?: string | undefined
}

/** Codecs for a task's result and error. */
export interface Schemas<A = unknown, E = unknown> {
  readonly success?: Schema.Codec<A, unknown> | undefined
  readonly error?: Schema.Codec<E, unknown> | undefined
}

/** Anything that has a plan: a workflow or a pipeline. */
export interface Planned {
  readonly plan: Plan
}

const noChildren: ReadonlyArray<Child> = []

/** A node that only arranges other work. */
export const make = (kind: Kind, name: string, children: ReadonlyArray<Child> = noChildren): Plan => ({
  kind,
  name,
  children,
  atomic: false,
})

/** An atomic node. */
export const task = (name: string, schemas?: Schemas): Plan =>
  schemas === undefined
    ? { kind: "Task", name, children: noChildren, atomic: true }
    : { kind: "Task", name, children: noChildren, atomic: true, schemas }
