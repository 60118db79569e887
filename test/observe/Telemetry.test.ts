import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { json } from "node:stream/consumers"
import { beforeAll, describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Metric } from "effect"
import { FetchHttpClient } from "effect/http"
import { Otlp } from "effect/observability"
import { RateLimiter, Saga, Task, Telemetry, Workflow } from "effect-flows"
import { flaky } from "./order.ts"

interface Attributed {
  readonly attributes: ReadonlyArray<{ readonly key: string; readonly value: Record<string, unknown> }>
}
interface Span extends Attributed {
  readonly name: string
  readonly traceId: string
  readonly spanId: string
  readonly parentSpanId?: string
  readonly status: { readonly code: number }
  readonly events: ReadonlyArray<Attributed & { readonly name: string }>
}
interface Points {
  readonly dataPoints: ReadonlyArray<
    Attributed & { readonly asDouble?: number; readonly count?: number; readonly sum?: number }
  >
}
interface Export {
  readonly resourceSpans?: Array<{ scopeSpans: Array<{ spans: Array<Span> }> }>
  readonly resourceMetrics?: Array<{
    scopeMetrics: Array<{ metrics: Array<{ name: string; sum?: Points; histogram?: Points }> }>
  }>
  readonly resourceLogs?: Array<{ scopeLogs: Array<{ logRecords: Array<Attributed & { spanId: string }> }> }>
}

const attributesOf = ({ attributes }: Attributed) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]))

const checkout = Effect.gen(function* () {
  const limiter = yield* RateLimiter.slidingWindow({ limit: 1, per: "1 second" })
  const call = RateLimiter.limit(Task.make("call", Effect.void), limiter)
  const charge = Effect.andThen(flaky(1), Effect.withSpan(Effect.log("charged"), "gateway"))
  const saga = Saga.make("order", [
    Workflow.forEach("items", [1, 2, 3], () => Task.make("pack", Effect.void), { concurrency: 3 }),
    Workflow.parallel("calls", [call, call]),
    Saga.step("charge", charge, { retry: { times: 1 }, timeout: "1 minute", compensate: Effect.fail("stuck") }),
    Workflow.parallel("fulfil", [Task.make("wait", Effect.never), Task.make("ship", Effect.fail("no courier"))]),
  ])
  yield* Effect.withSpan(Workflow.execute(saga, { runId: "r1" }), "request")
})

describe("exported over OTLP", () => {
  const received: Array<Export> = []

  beforeAll(async () => {
    await using server = createServer((request, response) => {
      void json(request).then((body) => {
        received.push(body as Export)
        response.setHeader("connection", "close").end("{}")
      })
    }).listen(0, "127.0.0.1")
    await once(server, "listening")
    const exporter = Otlp.layerJson({
      baseUrl: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
      resource: { serviceName: "shop" },
      loggerMergeWithExisting: false,
      shutdownTimeout: "30 seconds",
    }).pipe(Layer.provide(FetchHttpClient.layer))
    // Installed twice, which must not count anything twice.
    await Effect.runPromise(checkout.pipe(Effect.provide(Telemetry.layer), Effect.provide([Telemetry.layer, exporter])))
  })

  const spans = () => received.flatMap((body) => body.resourceSpans?.[0]!.scopeSpans[0]!.spans ?? [])
  const span = (name: string) => spans().find((candidate) => candidate.name === name)!
  const metric = (name: string) => {
    const { metrics } = received.findLast((body) => body.resourceMetrics)!.resourceMetrics![0]!.scopeMetrics[0]!
    const { histogram, sum } = metrics.find((candidate) => candidate.name === `effect_flows_${name}`)!
    return (sum ?? histogram)!.dataPoints.map((point) => ({ ...point, labels: attributesOf(point) }))
  }
  const counts = (name: string) =>
    metric(name)
      .filter((point) => point.asDouble !== 0)
      .map(({ asDouble, count, labels }) => `${String(labels["step"])} ${String(labels["kind"])} ${asDouble ?? count}`)
      .sort()

  it("each step is one span, nested in its parent and around the spans of its own code", () => {
    const parent = ({ parentSpanId }: Span) => spans().find(({ spanId }) => spanId === parentSpanId)?.name
    expect(
      spans()
        .map((each) => `${parent(each) ?? ""} > ${each.name}`)
        .sort(),
    ).toEqual([
      " > request",
      "calls > call",
      "calls > call",
      "charge > gateway",
      "charge > undo charge",
      "fulfil > ship",
      "fulfil > wait",
      "items > pack",
      "items > pack",
      "items > pack",
      "order > calls",
      "order > charge",
      "order > fulfil",
      "order > items",
      "request > order",
    ])
    expect(new Set(spans().map(({ traceId }) => traceId)).size).toBe(1)
    expect(attributesOf(span("pack"))).toMatchObject({
      "effect_flows.run_id": "r1",
      "effect_flows.path": "order/items[0]/pack",
      "effect_flows.kind": "Task",
      "effect_flows.status": "Success",
    })
    expect([span("charge").status.code, span("ship").status.code]).toEqual([0, 2])
    expect(
      span("charge")
        .events.filter(({ name }) => name === "retry")
        .map(attributesOf),
    ).toEqual([{ attempt: 1, delay_ms: 0, error: "flaky" }])
  })

  it("metrics count runs, failures, retries and waits, with no index or attempt in a label", () => {
    expect(counts("runs")).toEqual([
      "order Saga 1",
      "order/calls Parallel 1",
      "order/calls/call Task 2",
      "order/charge Task 1",
      "order/charge Undo 1",
      "order/fulfil Parallel 1",
      "order/fulfil/ship Task 1",
      "order/fulfil/wait Task 1",
      "order/items ForEach 1",
      "order/items/pack Task 3",
    ])
    expect(counts("duration")).toEqual(counts("runs"))
    expect(counts("failures")).toEqual([
      "order Saga 1",
      "order/charge Undo 1",
      "order/fulfil Parallel 1",
      "order/fulfil/ship Task 1",
    ])
    expect(counts("retries")).toEqual(["order/charge Task 1"])
    expect(counts("incomplete_rollbacks")).toEqual(["order Saga 1"])
    expect(counts("limiter_wait")).toEqual(["order/calls/call Task 1"])
    const whole = metric("duration").find(({ labels }) => labels["step"] === "order")!.sum!
    expect(metric("limiter_wait")[0]!.sum).toBeGreaterThan(0)
    expect(whole).toBeGreaterThan(900)
  })

  it("a log entry says which run, step and attempt wrote it", () => {
    const [entry] = received.flatMap((body) => body.resourceLogs?.[0]!.scopeLogs[0]!.logRecords ?? [])
    expect(attributesOf(entry!)).toMatchObject({ runId: "r1", step: "order/charge@2" })
    expect(entry!.spanId).toBe(span("gateway").spanId)
  })
})

it.effect("names made from data cannot add series without end", () =>
  Effect.gen(function* () {
    const loop = Workflow.repeat("loop", 2100, (index) => Task.make(`user ${index}`, Effect.void))
    yield* Effect.provide(loop, Telemetry.layer)
    const runs = (yield* Metric.snapshot).filter(({ id }) => id === "effect_flows_runs")
    expect(runs).toHaveLength(2001)
    expect(runs.at(-1)!.attributes).toEqual({ step: "(other)", kind: "(other)" })
  }),
)
