import { Effect, Layer } from "effect"
import { Diagram, Listener, Task, Telemetry, Trace, Workflow } from "../../src/index.ts"
import { compare, liveHeap, report } from "../harness.ts"

const range = (length: number) => Array.from({ length }, (_, index) => index)
const running = (effect: Effect.Effect<unknown, unknown>) => () => Effect.runPromise(effect)

let counter = 0
const step = Effect.sync(() => ++counter)
const sequence = (length: number) =>
  Workflow.sequence(
    "sequence",
    range(length).map((index) => Task.make(`step${index}`, step)),
  )

/** Builds the layer once, as an application does. */
const withLayer = (effect: Effect.Effect<unknown, unknown>, layer: Layer.Layer<never>) => {
  const run = Effect.runPromiseWith(Effect.runSync(Effect.scoped(Layer.build(layer))))
  return () => run(effect)
}

const listener = Listener.layer({ onStart: () => counter++, onSuccess: () => counter++ })
const spans = (length: number) => Effect.all(range(length).map((index) => Effect.withSpan(step, `step${index}`)))
const bare = { run: running(Effect.all(range(100).map(() => step))), atMost: 2 }

// First, while no interceptor has ever run in this process, and again at the end.
await compare({
  name: "a step with no interceptor",
  operations: 100,
  ours: running(sequence(100)),
  rivals: { "Effect.all": bare },
})

for (const length of [100, 1_000]) {
  await compare({
    name: `a step of ${length} with a listener for its start and end`,
    operations: length,
    ours: withLayer(sequence(length), listener),
    rivals: {
      "Effect.withSpan, built once": { run: running(spans(length)), ...(length === 100 && { atMost: 0.5 }) },
      ...(length === 100 && {
        "Effect.withSpan, built for each run": { run: running(Effect.suspend(() => spans(length))), atMost: 0.5 },
      }),
    },
  })
}

const spanned = { "Effect.withSpan, built once": { run: running(spans(100)) } }
await compare({
  name: "a step with Telemetry",
  operations: 100,
  ours: withLayer(sequence(100), Telemetry.layer),
  rivals: spanned,
})
await compare({
  name: "a step in a trace",
  operations: 100,
  ours: running(Trace.record(sequence(100))),
  rivals: spanned,
})

for (const items of [100_000, 1_000_000]) {
  const before = liveHeap()
  let held = 0
  const body = (index: number) => (index < items - 1 ? step : Effect.sync(() => (held = liveHeap() - before)))
  const start = performance.now()
  const { trace } = await Effect.runPromise(Trace.record(Workflow.repeat("loop", items, body, { discard: true })))
  const each = (((performance.now() - start) / items) * 1000).toFixed(2)
  const size = (Trace.json(trace).length / 1000).toFixed(0)
  report(`the trace of a loop over ${items}`, `${each} µs an item, ${held.toFixed(1)} MB held, ${size} kB of JSON`)
}

for (const length of [1_000, 10_000]) {
  const workflow = sequence(length)
  const { trace } = await Effect.runPromise(Trace.record(workflow))
  const options = { operations: length, rivals: {}, rounds: 3 }
  await compare({ name: `a step of ${length} in Trace.html`, ours: () => Trace.html(trace), ...options })
  await compare({ name: `a step of ${length} in Diagram.mermaid`, ours: () => Diagram.mermaid(workflow), ...options })
}

await compare({
  name: "a step with no interceptor, after others ran with one",
  operations: 100,
  ours: running(sequence(100)),
  rivals: { "Effect.all": bare },
})
