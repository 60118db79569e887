import type * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { joinCauses } from "../kit/failure.ts"
import { type Children, withChildren } from "../kit/fibers.ts"
import type { Frame } from "../kit/frame.ts"
import type { AnyEffect } from "../kit/node.ts"
import { emit } from "../kit/seam.ts"
import { Series } from "../internal/series.ts"
import { CurrentLedger } from "../saga/ledger.ts"
import { type Graph, nodeOf } from "./graph.ts"
import { noTraits } from "../kit/traits.ts"

export interface Limits {
  readonly concurrency: number
  readonly failFast: boolean
}

type Outputs = ReadonlyArray<unknown>

/** The outputs of the given vertices, under their names. */
export const byName = (graph: Graph, outputs: Outputs, indexes: Iterable<number>): Record<string, unknown> => {
  const record: Record<string, unknown> = {}
  for (const index of indexes) {
    const { name } = graph.vertices[index]!
    const value = outputs[index]
    if (name !== "__proto__") record[name] = value
    else Object.defineProperty(record, name, { value, enumerable: true, writable: true, configurable: true })
  }
  return record
}

/** Runs ready vertices until there is none or one fails, which is far cheaper than a fiber for each. */
class Worker extends Series {
  /** The vertex that it took last. */
  index = -1
  private readonly shared: GraphRun
  private readonly fibers: Children

  constructor(shared: GraphRun, fibers: Children) {
    super()
    this.shared = shared
    this.fibers = fibers
  }

  protected next(): Frame | undefined {
    const index = this.fibers.stopped ? undefined : this.shared.takeReady()
    if (index === undefined) return undefined
    this.index = index
    return this.shared.frameOf(index)
  }

  protected succeeded(output: unknown): void {
    this.shared.succeeded(this.index, output)
    // This worker takes one of the vertices that are ready now.
    this.shared.hire(this.fibers, 1)
  }
}

class GraphRun {
  private readonly frame: Frame
  private readonly graph: Graph
  private readonly input: unknown
  private readonly limits: Limits
  private readonly inSaga: boolean
  private readonly outputs: Array<unknown>
  /** For each vertex, how many of its parents have yet to succeed. */
  private readonly waitingFor: Array<number>
  /** The vertices in the order that they became ready. The first `started` of them have started. */
  private readonly ready: Array<number> = []
  private started = 0
  private workers = 0
  private hiring = false
  private readonly failures: Array<{ readonly index: number; readonly cause: Cause.Cause<unknown> }> = []

  constructor(frame: Frame, graph: Graph, input: unknown, limits: Limits, inSaga: boolean) {
    this.frame = frame
    this.graph = graph
    this.input = input
    this.limits = limits
    this.inSaga = inSaga
    this.outputs = graph.vertices.map(() => undefined)
    this.waitingFor = graph.vertices.map(({ parents }, index) => {
      if (parents.length === 0) this.ready.push(index)
      return parents.length
    })
  }

  /** Starts workers until only `spare` ready vertices are left, or the limit is reached. */
  hire(fibers: Children, spare: number): void {
    // A worker runs on this stack until it first waits. The loop that is already here does its hiring too.
    if (this.hiring) return
    this.hiring = true
    while (this.ready.length - this.started > spare && this.workers < this.limits.concurrency && !fibers.stopped) {
      this.startWorker(fibers)
    }
    this.hiring = false
  }

  private startWorker(fibers: Children): void {
    const worker = new Worker(this, fibers)
    // It may fail before it has taken one.
    worker.index = this.ready[this.started]!
    this.workers++
    worker.fork(fibers, (exit) => {
      this.workers--
      if (exit._tag === "Failure") {
        this.failures.push({ index: worker.index, cause: exit.cause })
        if (this.limits.failFast) fibers.stop()
      }
      this.hire(fibers, 0)
    })
  }

  takeReady(): number | undefined {
    return this.started < this.ready.length ? this.ready[this.started++] : undefined
  }

  frameOf(index: number): Frame {
    return this.frame.child(nodeOf(this.graph, index, this.argument(index), this.input, this.inSaga), 1)
  }

  succeeded(index: number, output: unknown): void {
    this.outputs[index] = output
    for (const child of this.graph.children[index]!) if (--this.waitingFor[child]! === 0) this.ready.push(child)
  }

  private argument(index: number): unknown {
    const { parents, takes } = this.graph.vertices[index]!
    if (takes === "input" || this.graph.fixed[index] !== undefined) return this.input
    return takes === "output" ? this.outputs[parents[0]!] : byName(this.graph, this.outputs, parents)
  }

  outcome(late: ReadonlyArray<Cause.Cause<unknown>>): Effect.Effect<Outputs, unknown> {
    if (this.failures.length === 0) return Effect.succeed(this.outputs)
    const causes = this.failures.sort((a, b) => a.index - b.index).map(({ cause }) => cause)
    const failure = Effect.failCause(joinCauses([...causes, ...late]))
    return this.frame.installed.all.length === 0 ? failure : Effect.andThen(this.reportSkips(), failure)
  }

  /** Tells the interceptors of each vertex that never started, and why. */
  private reportSkips(): Effect.Effect<void> {
    const { failures, frame, graph } = this
    const failed = (index: number) => `${JSON.stringify(graph.vertices[index]!.name)} failed`
    const reasons = new Map<number, string>()
    for (const { index } of failures) {
      const reason = failed(index)
      const pending = [index]
      while (pending.length > 0) {
        for (const child of graph.children[pending.pop()!]!) {
          if (reasons.has(child)) continue
          reasons.set(child, reason)
          pending.push(child)
        }
      }
    }
    const started = new Set(this.ready.slice(0, this.started))
    return Effect.forEach(
      graph.plan.children,
      ({ plan }, index) => {
        if (started.has(index)) return Effect.void
        const step = frame.child({ role: plan, traits: noTraits, silent: false, wraps: undefined }, 1)
        step.skipReason = reasons.get(index) ?? `the pipeline stopped when ${failed(failures[0]!.index)}`
        return emit(frame, { _tag: "Skip", step, reason: step.skipReason })
      },
      { discard: true },
    )
  }
}

/** Runs every vertex once, and gives `result` of their outputs. */
export const runGraph = (
  frame: Frame,
  graph: Graph,
  input: unknown,
  limits: Limits,
  result: (outputs: Outputs) => unknown,
): AnyEffect =>
  Effect.withFiber(({ context }) => {
    const run = new GraphRun(frame, graph, input, limits, Context.getOrUndefined(context, CurrentLedger) !== undefined)
    return withChildren(
      (fibers) => run.hire(fibers, 0),
      (fibers) => Effect.map(run.outcome(fibers.late), result),
    )
  })
