import * as Effect from "effect/Effect"
import * as Node from "../kit/node.ts"
import type { AnyEffect } from "../kit/node.ts"
import * as Plan from "../Plan.ts"

type WorkFunction = (argument: unknown, input: unknown) => AnyEffect
export type Work = AnyEffect | WorkFunction

/** A node of a pipeline, as it was declared. */
export interface Vertex {
  readonly name: string
  readonly work: Work
  /** Indexes, without repeats. */
  readonly parents: ReadonlyArray<number>
  /** What its function gets: the pipeline's input, its one parent's output, or its parents' outputs by name. */
  readonly takes: "input" | "output" | "record"
}

/** What all the runs of a pipeline share, and none changes. */
export interface Graph {
  readonly plan: Plan.Plan
  readonly vertices: ReadonlyArray<Vertex>
  readonly children: ReadonlyArray<ReadonlyArray<number>>
  /** The step, outside a saga, of each vertex whose work is an effect and not a function. */
  readonly fixed: ReadonlyArray<Node.Node | undefined>
}

export const childrenOf = (vertices: ReadonlyArray<Vertex>): Array<Array<number>> => {
  const children = vertices.map((): Array<number> => [])
  vertices.forEach(({ parents }, index) => {
    for (const parent of parents) children[parent]!.push(index)
  })
  return children
}

/** A workflow under a node's name. */
const named = (name: string, workflow: Node.Node): Node.Node =>
  workflow.role.name === name ? workflow : Node.labelled(Plan.make("Group", name, [{ plan: workflow.plan }]), workflow)

const stepOf = (task: Plan.Plan, effect: AnyEffect): Node.Node =>
  Node.isNode(effect) ? named(task.name, effect) : Node.make(task, () => effect)

export const makeGraph = (name: string, vertices: ReadonlyArray<Vertex>): Graph => {
  const fixed = vertices.map(({ name, work }) => (Effect.isEffect(work) ? stepOf(Plan.task(name), work) : undefined))
  const nodes = vertices.map(({ name }, index) => ({ plan: fixed[index]?.plan ?? Plan.task(name) }))
  const edges = vertices.flatMap(({ parents }, to) => parents.map((from) => [from, to] as const))
  return { plan: { ...Plan.make("Pipeline", name, nodes), edges }, vertices, children: childrenOf(vertices), fixed }
}

const call = (work: WorkFunction, argument: unknown, input: unknown): AnyEffect => {
  try {
    return Node.returned(work(argument, input))
  } catch (defect) {
    return Effect.die(defect)
  }
}

/**
 * The step that a vertex is in one run. In a saga a plain effect is not atomic: it may run `Saga.step`s, whose undos
 * would be lost if a replay passed over it.
 */
export const nodeOf = (graph: Graph, index: number, argument: unknown, input: unknown, inSaga: boolean): Node.Node => {
  const fixed = graph.fixed[index]
  if (fixed !== undefined && !inSaga) return fixed
  const { name, work } = graph.vertices[index]!
  const effect = fixed === undefined ? call(work as WorkFunction, argument, input) : (work as AnyEffect)
  return inSaga && !Node.isNode(effect)
    ? Node.adopt(effect, name)
    : (fixed ?? stepOf(graph.plan.children[index]!.plan, effect))
}
