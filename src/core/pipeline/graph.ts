import * as Effect from "effect/Effect"
import * as Node from "../internal/node.ts"
import type { AnyEffect } from "../internal/node.ts"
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
  /** The work of each vertex that is an effect and not a function. */
  readonly fixed: ReadonlyArray<AnyEffect | undefined>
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
  workflow.role.name === name
    ? workflow
    : Node.make(Plan.make("Group", name, [{ plan: workflow.plan }]), (frame) => Node.runChild(frame, workflow, 1))

export const makeGraph = (name: string, vertices: ReadonlyArray<Vertex>): Graph => {
  const nodes = vertices.map(({ name, work }) => ({
    plan: Effect.isEffect(work) && Node.isNode(work) ? named(name, work).plan : Plan.task(name),
  }))
  const edges = vertices.flatMap(({ parents }, to) => parents.map((from) => [from, to] as const))
  const fixed = vertices.map(({ work }) => (Effect.isEffect(work) ? work : undefined))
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
  const { name, work } = graph.vertices[index]!
  const effect = graph.fixed[index] ?? call(work as WorkFunction, argument, input)
  if (Node.isNode(effect)) return named(name, effect)
  return inSaga ? Node.adopt(effect, name) : Node.make(graph.plan.children[index]!.plan, () => effect)
}
