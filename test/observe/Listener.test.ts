import { expect, it } from "@effect/vitest"
import { Context, Duration, Effect, Layer, References } from "effect"
import { Backoff, Listener, Saga, Task, Workflow } from "effect-flows"
import { capturedLogs, timed, valueOf } from "../support/runs.ts"
import { order } from "./order.ts"

const listening = () => {
  const events: Array<string> = []
  const runIds = new Set<string>()
  const on = (what: string) => (event: Listener.Event & { readonly duration?: Duration.Duration }) => {
    runIds.add(event.runId)
    events.push(`${what} ${event.path}${event.duration ? ` ${Duration.toMillis(event.duration)}ms` : ""}`)
  }
  const layer = Listener.layer({
    onStart: on("start"),
    onSuccess: on("success"),
    onFailure: on("failure"),
    onSkip: on("skip"),
    onRetry: on("retry"),
    onCompensation: on("compensation"),
  })
  return { events, layer, runIds }
}

it.effect("hears each step once, between the two events of its parent", () =>
  Effect.gen(function* () {
    const { events, layer, runIds } = listening()
    const workflow = Saga.make("order", [
      Saga.step("reserve", Effect.sleep(10), { compensate: Effect.sleep(5) }),
      Workflow.when("gift", false, { onTrue: Task.noop }),
      Task.make("charge", Effect.never, { timeout: 20, retry: { times: 1, schedule: Backoff.constant(100) } }),
    ])
    yield* timed(Effect.provide(workflow, layer))
    expect(events).toEqual([
      "start order",
      "start order/reserve",
      "success order/reserve 10ms",
      "start order/gift",
      "skip order/gift 0ms",
      "start order/charge",
      "retry order/charge",
      "failure order/charge 140ms",
      "compensation order/reserve@undo 5ms",
      "failure order 155ms",
    ])
    expect(runIds.size).toBe(1)
    yield* Effect.provide(Task.noop, layer)
    expect(runIds.size).toBe(2)
  }),
)

it.effect("hears the end of a step that is interrupted", () =>
  Effect.gen(function* () {
    const { events, layer } = listening()
    yield* timed(Effect.provide(Workflow.parallel("p", { slow: Effect.never, bad: Effect.fail("x") }), layer))
    expect(events.slice(3)).toEqual(["failure p/bad 0ms", "failure p/slow 0ms", "failure p 0ms"])
  }),
)

it.effect("that throws, fails or rejects is logged, and changes nothing for the run or other listeners", () =>
  Effect.gen(function* () {
    const [{ events, layer }, logger] = [listening(), capturedLogs()]
    const broken = Listener.layer({
      onStart: () => {
        throw new Error("thrown")
      },
      onSuccess: () => Effect.fail("failed"),
    })
    const rejecting = Listener.layer({ onStart: () => Promise.reject(new Error("rejected")) })
    const task = Task.promise("t", () => Promise.resolve(1))
    const result = yield* Workflow.execute(task).pipe(
      Effect.provide(Layer.mergeAll(broken, rejecting, layer, logger.layer)),
    )
    expect([valueOf(result.exit), events]).toEqual([1, ["start t", "success t 0ms"]])
    expect(logger.logs.map((log) => log.level)).toEqual(["WARN", "WARN", "WARN"])
  }),
)

it.effect("can use services, and can run workflows without hearing them", () =>
  Effect.gen(function* () {
    class Audit extends Context.Service<Audit, Array<string>>()("Audit") {}
    const audit: Array<string> = []
    const layer = Listener.layer({
      onSuccess: ({ name }) =>
        Task.make(
          "audit",
          Audit.useSync((rows) => rows.push(name)),
        ),
    })
    yield* Effect.provide(Task.noop, Layer.provide(layer, Layer.succeed(Audit, audit)))
    expect(audit).toEqual(["noop"])
  }),
)

it.effect("Listener.logging logs each event at its level, with the run and the step", () =>
  Effect.gen(function* () {
    const { layer, logs } = capturedLogs()
    const run = Workflow.execute(order(), { runId: "r1" }).pipe(
      Effect.provide([Listener.layer(Listener.logging), layer]),
      Effect.provideService(References.MinimumLogLevel, "Debug"),
    )
    yield* timed(run)
    const lines = logs.map(({ level, message }) => `${level} ${String(message)}`)
    expect(lines[0]).toBe("DEBUG order started")
    expect(lines.filter((line) => !line.startsWith("DEBUG")).slice(3)).toEqual([
      "INFO order/gift was skipped: the condition is false",
      'WARN order/charge failed attempt 1, retrying in 100ms: TimeoutError: Step "order/charge" timed out after 50ms',
      "INFO order/charge succeeded in 160ms",
      "ERROR order/fulfil/ship failed after 20ms: Boom { code: 7 }",
      "WARN order/fulfil/invoice was interrupted after 20ms",
      "ERROR order/fulfil failed after 20ms: Boom { code: 7 }",
      "INFO order/charge@2@undo succeeded in 40ms",
      "ERROR order failed after 250ms: Boom { code: 7 }",
    ])
    expect(logs.at(-2)!.annotations).toEqual({ runId: "r1", step: "order/charge@2@undo" })
  }),
)
