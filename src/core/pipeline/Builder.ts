import * as Pipeable from "effect/Pipeable"
import * as Node from "../kit/node.ts"
import * as Options from "../kit/options.ts"
import * as Warnings from "../kit/warnings.ts"
import type { Plan } from "../Plan.ts"
import { type Graph, makeGraph, type Vertex, type Work } from "./graph.ts"
import { byName, runGraph } from "./run.ts"
import { traits } from "../kit/traits.ts"

export const TypeId = "~effect-flows/Pipeline"

/** Options of `run` and `runAll`. */
export interface RunOptions {
  /** How many nodes may run at once. Default: all. */
  readonly concurrency?: number | "unbounded" | undefined
  /**
   * By default a failure interrupts the running nodes and waits for their clean-up. With `false` only its descendants
   * are skipped, and the cause holds every failure in declared order.
   */
  readonly failFast?: boolean | undefined
}

const shape = { traits: traits("isGraph") }

const runKeys = Warnings.keysOf<RunOptions>({ concurrency: 0, failFast: 0 })

/**
 * A pipeline without its types. It is the first `size` vertices of a list that only grows, and that the pipelines built
 * from it share until two of them differ. So adding a node takes constant time and changes no pipeline.
 */
export class Builder extends Pipeable.Class {
  readonly [TypeId] = TypeId
  readonly #name: string
  readonly #vertices: Array<Vertex>
  readonly #size: number
  #indexes: Map<string, number> | undefined
  #graph: Graph | undefined

  constructor(name: string, vertices: Array<Vertex>, indexes?: Map<string, number>) {
    super()
    this.#name = name
    this.#vertices = vertices
    this.#size = vertices.length
    this.#indexes = indexes
  }

  get plan(): Plan {
    return this.#built().plan
  }

  add(name: string, ...rest: [work: Work] | [parents: ReadonlyArray<string>, work: Work]): Builder {
    const caller = "Pipeline.add"
    if (rest.length === 1) return this.#append(caller, { name, work: rest[0], parents: [], takes: "input" })
    const [names, work] = rest
    if (!Array.isArray(names)) Options.invalid(caller, "parents", "an array of names", names)
    const parents = Array.from(
      new Set(names),
      (parent) => this.#indexOf(parent) ?? Options.invalid(caller, "parents", "names of earlier nodes", parent),
    )
    return this.#append(caller, { name, work, parents, takes: "record" })
  }

  andThen(name: string, work: Work): Builder {
    const parents = this.#size === 0 ? [] : [this.#size - 1]
    return this.#append("Pipeline.andThen", { name, work, parents, takes: this.#size === 0 ? "input" : "output" })
  }

  run(input: unknown, options?: RunOptions): Node.Node {
    return this.#workflow("Pipeline.run", input, options, (outputs) => (this.#size === 0 ? input : outputs.at(-1)))
  }

  runAll(input: unknown, options?: RunOptions): Node.Node {
    const graph = this.#built()
    return this.#workflow("Pipeline.runAll", input, options, (outputs) => byName(graph, outputs, outputs.keys()))
  }

  #workflow(
    caller: string,
    input: unknown,
    options: RunOptions | undefined,
    result: (outputs: ReadonlyArray<unknown>) => unknown,
  ): Node.Node {
    const graph = this.#built()
    Warnings.unknownOptions(caller, options, runKeys)
    const limits = {
      concurrency: Options.concurrency(caller, options?.concurrency ?? "unbounded"),
      failFast: options?.failFast ?? true,
    }
    return Node.make(graph.plan, (frame) => runGraph(frame, graph, input, limits, result), shape)
  }

  #built(): Graph {
    return (this.#graph ??= makeGraph(this.#name, this.#vertices.slice(0, this.#size)))
  }

  #indexOf(name: string): number | undefined {
    this.#indexes ??= new Map(this.#vertices.map((vertex, index) => [vertex.name, index]))
    const index = this.#indexes.get(name)
    return index !== undefined && index < this.#size ? index : undefined
  }

  #append(caller: string, vertex: Vertex): Builder {
    const name = Options.name(caller, vertex.name)
    Options.effectOrFunction(caller, name, vertex.work)
    if (this.#indexOf(name) !== undefined) Options.invalid(caller, "name", "one that no other node has", name)
    if (this.#vertices.length > this.#size) {
      return new Builder(this.#name, [...this.#vertices.slice(0, this.#size), vertex])
    }
    this.#vertices.push(vertex)
    return new Builder(this.#name, this.#vertices, this.#indexes?.set(name, this.#size))
  }
}
