import { Console, Effect, Metric, Stream } from "effect"
import { Listener, Telemetry, Trace, Workflow } from "effect-flows"
import { handle, type ShopEvent } from "./handlers.ts"

const alerts = Listener.layer({
  onRetry: ({ attempt, path, runId }) => Console.log(`${runId}: attempt ${attempt} of ${path} failed, retrying`),
  onCompensation: ({ exit, name, runId }) =>
    Console.log(`${runId}: ${exit._tag === "Success" ? "undid" : "COULD NOT UNDO"} ${name}`),
})

/** Every run is traced, and the trace is printed only if the run fails. */
const run = Effect.fnUntraced(function* (event: ShopEvent) {
  const { trace } = yield* Trace.record(Workflow.execute(handle(event), { runId: event.id }))
  yield* Console.log(trace.status === "Failed" ? `${event.id}: failed\n${Trace.tree(trace)}` : `${event.id}: done`)
})

/** Starts a run for each event, four at a time. A run that fails does not stop the others. */
export const consume = (events: Stream.Stream<ShopEvent>) =>
  events.pipe(
    Stream.mapEffect(run, { concurrency: 4, unordered: true }),
    Stream.runDrain,
    Effect.provide([alerts, Telemetry.layer]),
  )

/** The counters of each step. In production, an OTLP or Prometheus exporter reads the same registry. */
export const dashboard = Effect.map(Metric.snapshot, (metrics) => {
  const rows = new Map<string, Record<string, number>>()
  for (const metric of metrics) {
    const { kind, step } = metric.attributes ?? {}
    if (metric.type !== "Counter" || step === undefined || kind === "Undo") continue
    const column = metric.id.replace("effect_flows_", "")
    rows.set(step, { runs: 0, failures: 0, retries: 0, ...rows.get(step), [column]: Number(metric.state.count) })
  }
  return Object.fromEntries([...rows].sort(([a], [b]) => a.localeCompare(b)))
})
