import { Effect } from "effect"
import { PGraph } from "p-graph"
import { Pipeline } from "../../src/index.ts"
import { compare, formatMillis, median, report } from "../harness.ts"

const range = (length: number) => Array.from({ length }, (_, index) => index)

let counter = 0
const asyncStep = async () => ++counter
const step = Effect.promise(asyncStep)

/** p-graph passes nothing between nodes, as with effects. A function is also given a record of its parents' outputs. */
const kinds = { effects: step, functions: () => Effect.promise(asyncStep) }
type Work = (typeof kinds)[keyof typeof kinds]

/** For each shape, the parents of a node. */
const shapes = {
  chain: (index: number) => (index === 0 ? [] : [index - 1]),
  "fan out and in": (index: number, size: number) => (index === 0 ? [] : index < size - 1 ? [0] : range(index)),
  "layers of 20, three parents each": (index: number) =>
    index < 20 ? [] : [0, 7, 13].map((offset) => index - (index % 20) - 20 + ((index + offset) % 20)),
}

const graph = (size: number, parentsOf: (index: number, size: number) => Array<number>, work: Work) => {
  const names = range(size).map((index) => `node${index}`)
  const edges = names.flatMap((name, index) =>
    parentsOf(index, size).map((parent): [string, string] => [names[parent]!, name]),
  )
  const ours = new Map(names.map((name) => [name, work]))
  const theirs = new Map(names.map((name) => [name, { run: asyncStep }]))
  return {
    pipeline: () => Effect.runSync(Pipeline.fromGraph("graph", ours, edges)),
    pGraph: () => new PGraph(theirs, edges),
  }
}

for (const [shape, parentsOf] of Object.entries(shapes)) {
  for (const [size, kind] of [
    [1_000, "effects"],
    [1_000, "functions"],
    [10_000, "functions"],
  ] as const) {
    const build = graph(size, parentsOf, kinds[kind])
    const [pipeline, pGraph] = [build.pipeline(), build.pGraph()]
    await compare({
      name: `a node of a ${size}-node graph of async ${kind} (${shape})`,
      operations: size,
      ours: () => Effect.runPromise(pipeline.run()),
      rivals: { "p-graph": { run: () => pGraph.run(), ...(size === 1_000 && { atMost: 1 }) } },
    })
  }
}

for (const size of [10_000, 100_000]) {
  const build = graph(size, shapes["layers of 20, three parents each"], kinds.functions)
  const times: Array<number> = []
  for (let round = 0; round < 5; round++) {
    const start = performance.now()
    await Effect.runPromise(build.pipeline().run())
    times.push(performance.now() - start)
  }
  report(`checking, building and running ${size} nodes, for each node`, formatMillis(median(times) / size))
}
