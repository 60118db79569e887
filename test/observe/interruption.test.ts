import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Metric, Scheduler, Tracer } from "effect"
import { Listener, Task, Telemetry, Trace, Workflow } from "effect-flows"
import { capturedLogs } from "../support/runs.ts"

const workflow = Workflow.sequence("s", [Task.make("a", Effect.void), Task.make("b", Effect.void, { timeout: 1000 })])

/** Cancels an effect after each number of turns, on a fiber that yields every few operations, and checks after each. */
const cancelledAnywhere = Effect.fnUntraced(function* (effect: Effect.Effect<unknown, unknown>, check: () => void) {
  for (const operations of [3, 4, 5, 7]) {
    for (let turns = 0, hasEnded = false; !hasEnded; turns++) {
      const fiber = yield* Effect.forkChild(Effect.provideService(effect, Scheduler.MaxOpsBeforeYield, operations))
      yield* Effect.replicateEffect(Effect.yieldNow, turns)
      hasEnded = fiber.pollUnsafe() !== undefined
      yield* Fiber.interrupt(fiber)
      check()
    }
  }
})

it.effect("a listener hears one end for each start, wherever the run is cancelled", () => {
  let [called, ran] = [0, 0]
  const end = () => (called--, Effect.sync(() => ran--))
  const plain = Listener.layer({ onStart: () => called++, onSuccess: () => called--, onFailure: () => called-- })
  const effectful = Listener.layer({
    onStart: () => (
      called++,
      Effect.andThen(
        Effect.yieldNow,
        Effect.sync(() => ran++),
      )
    ),
    onSuccess: end,
    onFailure: end,
  })
  const run = cancelledAnywhere(workflow, () => expect([called, ran]).toEqual([0, 0]))
  return Effect.andThen(Effect.provide(run, plain), Effect.provide(run, effectful))
})

it.effect("a listener's rejected promise is logged, wherever the run is cancelled", () => {
  const { layer, logs } = capturedLogs()
  let rejected = 0
  const listener = Listener.layer({ onStart: () => Promise.reject(new Error(`rejection ${++rejected}`)) })
  return cancelledAnywhere(Task.noop, () => {}).pipe(
    Effect.andThen(Effect.promise(() => Promise.resolve())),
    Effect.map(() => expect(logs).toHaveLength(rejected)),
    Effect.provide([listener, layer]),
  )
})

it.effect("a trace has no step left running, wherever the run is cancelled", () => {
  let json = ""
  const recorded = Trace.record(workflow, { onEnd: (trace) => Effect.sync(() => (json = Trace.json(trace))) })
  return cancelledAnywhere(recorded, () => expect(json).not.toContain("Running"))
})

it.effect("each span ends with a status, wherever the run is cancelled", () => {
  const spans: Array<Tracer.Span> = []
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1]! })
  const isOpen = (span: Tracer.Span) => span.status._tag !== "Ended" || !span.attributes.has("effect_flows.status")
  return cancelledAnywhere(workflow, () => expect(spans.splice(0).filter(isOpen)).toHaveLength(0)).pipe(
    Effect.provide(Telemetry.layer),
    Effect.withTracer(tracer),
    Effect.provideService(Metric.MetricRegistry, new Map()),
  )
})
