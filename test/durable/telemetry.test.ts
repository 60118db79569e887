import { assert, it, layer } from "@effect/vitest"
import { Effect, Layer, Logger, Metric, Option, Tracer } from "effect"
import { Task, Telemetry, Workflow } from "effect-flows"
import { Durable, Runs } from "effect-flows/durable"
import { flaky } from "../observe/order.ts"
import { onFreshDatabase } from "../support/database.ts"
import { inMemory } from "./support/inMemory.ts"
import { define, eventually, hurdle } from "./support/runners.ts"

/** Telemetry with a registry of its own, and the spans that it would export. */
const observed = () => {
  const spans: Array<Tracer.Span> = []
  const tracer = Tracer.make({
    span: (options) => {
      spans.push(new Tracer.NativeSpan(options))
      return spans.at(-1)!
    },
  })
  const services = Layer.mergeAll(
    Telemetry.layer,
    Layer.succeed(Tracer.Tracer, tracer),
    Layer.succeed(Metric.MetricRegistry, new Map()),
  )
  const exported = (name: string) => spans.filter((span) => span.name === name && span.status._tag === "Ended")
  return { services, exported }
}

const metric = (name: string, labels: Record<string, string> = {}) =>
  Effect.map(Metric.snapshot, (all) => {
    const found = all.find(
      ({ attributes, id }) =>
        id === `effect_flows_${name}` && Object.entries(labels).every(([key, value]) => attributes?.[key] === value),
    )
    return (found?.state ?? {}) as { count?: number; sum?: number; value?: number }
  })

const statuses = (spans: ReadonlyArray<Tracer.Span>) => spans.map((span) => span.attributes.get("effect_flows.status"))

const order = () => {
  const pay = Workflow.retry(Task.make("pay", flaky(1)), { times: 1 })
  const steps = [
    Workflow.sequence("first", [pay]),
    Task.delay("1 day"),
    Task.delay("1 day"),
    Task.make("ship", Effect.void),
  ]
  return define("order", () => Workflow.sequence("order", steps))
}

it.effect("keeps a run in the trace that started it over wake-ups and runners, and counts each step once", () => {
  const { exported, services } = observed()
  const Order = order()
  return inMemory(
    Effect.fnUntraced(function* ({ runner }) {
      const crash = yield* runner([Order])
      const id = yield* Effect.withSpan(Durable.start(Order, "1"), "request")
      yield* Effect.sleep("1 hour")
      yield* crash
      yield* Effect.sleep("24 hours")
      yield* runner([Order])
      yield* Durable.await(Order, id)

      const [request] = exported("request")
      assert.deepStrictEqual(statuses(exported("order")), ["Suspended", "Suspended", "Success"])
      for (const { parent } of exported("order")) assert.strictEqual(Option.getOrThrow(parent).spanId, request!.spanId)
      for (const name of ["first", "pay", "ship"])
        assert.deepStrictEqual(
          exported(name).map(({ traceId }) => traceId),
          [request!.traceId],
        )
      for (const step of ["order", "order/first", "order/first/pay"])
        assert.strictEqual((yield* metric("runs", { step })).count, 1)
      assert.strictEqual((yield* metric("retries", { step: "order/first/pay" })).count, 1)
      assert.closeTo((yield* metric("duration", { step: "order" })).sum!, 49 * 3_600_000, 1000)
      assert.strictEqual((yield* metric("durable_runs", { workflow: "order", status: "Success" })).count, 1)
      const lateness = yield* metric("timer_lateness", { workflow: "order" })
      assert.closeTo(lateness.sum!, 3_600_000, 1000)
    }),
  ).pipe(Effect.provide(services))
})

it.effect("gives each run that no span has started one trace of its own", () => {
  const { exported, services } = observed()
  const Order = order()
  return inMemory(
    Effect.fnUntraced(function* ({ runner }) {
      yield* Effect.withSpan(runner([Order]), "boot")
      yield* Effect.forEach(["1", "2"], (key) => Durable.run(Order, key))
      const traces = [...exported("order"), ...exported("boot")].map(({ traceId }) => traceId)
      assert.deepStrictEqual(
        traces.map((trace) => traces.indexOf(trace)),
        [0, 0, 0, 3, 3, 3, 6],
      )
    }),
  ).pipe(Effect.provide(services))
})

it.effect("puts the spans of a child under its parent's step", () => {
  const { exported, services } = observed()
  const Order = order()
  const Parent = define("parent", (key) =>
    Workflow.sequence("parent", [Task.delay("1 day"), Durable.child(Order, key)]),
  )
  return inMemory(
    Effect.fnUntraced(function* ({ runner }) {
      yield* runner([Parent, Order])
      yield* Effect.withSpan(Durable.run(Parent, "1"), "request")
      const [ship] = exported("ship")
      assert.strictEqual(ship!.traceId, exported("request")[0]!.traceId)
      const { spanId } = Option.getOrThrow(Option.getOrThrow(ship!.parent as Option.Option<Tracer.Span>).parent)
      const above = exported("order").find((span) => span.spanId === spanId)
      assert.strictEqual(above?.attributes.get("effect_flows.run_id"), "parent:1")
    }),
  ).pipe(Effect.provide(services))
})

it.effect("counts a crash, and not the task that it cut off", () =>
  inMemory(
    Effect.fnUntraced(function* ({ runner }) {
      const { open, reached, task } = hurdle()
      const Slow = define("slow", () => task)
      const crash = yield* runner([Slow])
      const id = yield* Durable.start(Slow, "1")
      yield* reached
      assert.strictEqual((yield* metric("crashes")).count, 0)
      yield* Effect.andThen(crash, open)
      yield* runner([Slow])
      yield* Runs.await(id)
      assert.strictEqual((yield* metric("crashes", { workflow: "slow" })).count, 1)
      assert.strictEqual((yield* metric("runs", { step: "hurdle" })).count, 1)
    }),
  ).pipe(Effect.provide(observed().services)),
)

layer(Layer.merge(onFreshDatabase, Logger.layer([])), { excludeTestServices: true })((it) => {
  it.effect("has gauges for the backlog, its age, stuck runs and places", () =>
    Effect.gen(function* () {
      const Slow = define("slow", () => hurdle().task)
      const Twins = define("twins", () => Effect.all([hurdle().task, hurdle().task], { concurrency: 2 }))
      const Unserved = define("unserved", () => Effect.void)
      const options = { shutdownGrace: 0, concurrency: 3 }
      yield* Effect.gen(function* () {
        yield* Effect.forEach(["1", "2"], (key) => Durable.start(Unserved, key))
        yield* Effect.flip(Durable.run(Twins, "1"))
        yield* Durable.start(Slow, "1")
      }).pipe(Effect.provide(Durable.layer([Twins], options)))

      yield* Effect.gen(function* () {
        yield* eventually(Effect.map(metric("places_in_use"), ({ value }) => value === 1))
        yield* eventually(
          Effect.map(metric("stuck_runs", { workflow: "twins", status: "Stuck" }), ({ value }) => value === 1),
        )
        assert.strictEqual((yield* metric("places")).value, 3)
        assert.strictEqual((yield* metric("backlog", { workflow: "unserved" })).value, 2)
        assert.isAbove((yield* metric("backlog_age_seconds", { workflow: "unserved" })).value!, 0)
      }).pipe(Effect.provide(Layer.provideMerge(Durable.layer([Slow], options), observed().services)))
    }),
  )
})
