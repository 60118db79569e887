import { expect, it } from "@effect/vitest"
import { Cause, Clock, Effect, Layer, Logger, Schema } from "effect"
import { TestClock } from "effect/testing"
import { Interceptor, Plan, Saga, Task, Workflow } from "effect-flows"
import { Durable, Runs } from "effect-flows/durable"
import { deploys } from "./support/deploys.ts"

const durable = <A, E>(workflow: Effect.Effect<A, E>) =>
  Durable.make({ name: "f", version: 1, input: Schema.String, idempotencyKey: (id) => id, workflow: () => workflow })

it.effect("a user's combinator has its choices and waits recorded, each use of a label apart", () => {
  let [asked, executions] = [0, 0]
  const daily = Workflow.fromPlan(Plan.make("Daily", "daily"), (step) => {
    executions++
    const ask = Workflow.decide(
      step,
      "ask",
      Effect.sync(() => ++asked),
    )
    return Effect.replicateEffect(Effect.tap(ask, Workflow.pause(step, "rest", "1 day")), 3)
  })
  const flow = durable(daily)
  return Effect.gen(function* () {
    const id = yield* Durable.start(flow, "a")
    yield* TestClock.adjust("36 hours")
    expect([(yield* Runs.get(id)).status, asked]).toEqual(["Waiting", 2])
    yield* TestClock.adjust("36 hours")
    expect([yield* Durable.await(flow, id), asked, executions]).toEqual([[1, 2, 3], 3, 4])
  }).pipe(Effect.provide(Durable.layerMemory([flow])))
})

it.effect("wrappers of one step that use the same label keep the tasks in their choices apart", () => {
  const asking = (self: Effect.Effect<ReadonlyArray<string>>, answer: string) =>
    Workflow.wrap(self, "Asking", (effect, step) =>
      Effect.gen(function* () {
        const given = yield* Workflow.decide(step, "ask", Task.make("ask", Effect.succeed(answer)))
        yield* Workflow.pause(step, "rest", "1 day")
        return [given, ...(yield* effect)]
      }),
    )
  const flow = durable(asking(asking(Task.make("work", Effect.succeed([])), "inner"), "outer"))
  return Effect.gen(function* () {
    const id = yield* Durable.start(flow, "a")
    yield* TestClock.adjust("2 days")
    expect(yield* Durable.await(flow, id)).toEqual(["outer", "inner"])
  }).pipe(Effect.provide(Durable.layerMemory([flow])))
})

it.effect("a step tells an interceptor whether it is work, and whether it is a task", () =>
  Effect.gen(function* () {
    const seen: Array<string> = []
    const action = Workflow.timeout(Effect.void, "1 second")
    const saga = Saga.make("saga", {
      task: Task.make("task", Effect.void),
      plain: Effect.void,
      step: Saga.step("step", action),
    })
    yield* Interceptor.provide(saga, {
      around: (effect, { isTask, isWork, path }) => {
        if (isWork) seen.push(`${path} ${isTask}`)
        return effect
      },
    })
    expect(seen).toEqual(["saga/task true", "saga/plain false", "saga/step/effect true"])
  }),
)

it.effect("an interceptor can tell the steps that a replay only passes through", () => {
  const ended: Array<string> = []
  const rounds = [1, 2].map((round) => Workflow.sequence(`round ${round}`, [Task.delay("1 day", { name: "rest" })]))
  const flow = durable(Workflow.sequence("all", rounds))
  const noting = Interceptor.layer({
    around: (effect, step) =>
      Effect.tap(effect, () => Effect.sync(() => ended.push(`${step.path}${step.isReplaying ? " again" : ""}`))),
  })
  return Effect.gen(function* () {
    yield* Durable.start(flow, "a")
    yield* TestClock.adjust("2 days")
    expect(ended).toEqual([
      "all/round 1/rest",
      "all/round 1",
      "all/round 1/rest again",
      "all/round 1 again",
      "all/round 2/rest",
      "all/round 2",
      "all",
    ])
  }).pipe(Effect.provide(Layer.provide(Durable.layerMemory([flow]), noting)))
})

const libraryKinds = [
  "Saga",
  "SagaStep",
  "Undo",
  "Retry",
  "Hedge",
  "Fallback",
  "Pipeline",
  "Bulkhead",
  "Rate-Limited",
  "Circuit-Breaker",
  "Child",
]

it.effect.each(libraryKinds)("a user's combinator whose kind is %s runs as any other of theirs", (kind) => {
  const log: Array<string> = []
  const note = (text: string) => Effect.sync(() => void log.push(text))
  const own = <A, E, R>(self: Effect.Effect<A, E, R>) =>
    Workflow.wrap(self, kind, (effect) => Effect.tap(effect, Clock.currentTimeMillis.pipe(Effect.flatMap(noteDay))))
  const noteDay = (now: number) => note(`day ${Math.floor(now / 86_400_000)}`)
  const charge = Task.make(
    "charge",
    Effect.flatMap(Saga.idempotencyKey, (key) => note(`charge ${key}`)),
  )
  const lostReply = Task.make("ship", Effect.fail(new Cause.TimeoutError()))
  const order = Saga.make("order", {
    start: note("start"),
    plain: own(note("plain")),
    pay: Saga.step("pay", own(charge), { compensate: note("refund") }),
    rest: own(Task.delay("1 day")),
    ship: Saga.step("ship", Workflow.fallback(own(lostReply), Effect.fail("no courier")), {
      compensateUnfinished: note("recall"),
    }),
  })
  const flow = durable(order)
  return Effect.gen(function* () {
    const id = yield* Durable.start(flow, "a")
    yield* TestClock.adjust("1 day")
    expect(yield* Effect.flip(Durable.await(flow, id))).toBe("no courier")
    expect(log).toEqual([
      "start",
      "plain",
      "day 0",
      `charge ${id}:order/pay`,
      "day 0",
      "start",
      "plain",
      "day 0",
      "day 0",
      "day 1",
      "recall",
      "refund",
    ])
  }).pipe(Effect.provide(Layer.provide(Durable.layerMemory([flow]), Logger.layer([]))))
})

it.effect("a run that began under the first rules keeps the key and the task that such a kind gave it", () =>
  Effect.gen(function* () {
    const charge = Workflow.wrap(Task.make("charge", Saga.idempotencyKey), "SagaStep", (effect) => effect)
    const plain = Workflow.wrap(Effect.succeed("afresh"), "Pipeline", (effect) => effect)
    const flow = durable(Workflow.sequence("main", { plain, order: Saga.make("order", [Saga.step("pay", charge)]) }))
    const { on, released } = deploys()
    const data = { outcome: { value: "recorded" } }
    yield* released("f:a", '{"value":"a"}', [
      { kind: "Task", step: "main/plain", seq: 1, turn: 2, data, startedAt: 0, completedAt: 0 },
    ])
    expect(yield* on(flow, Durable.await(flow, "f:a"))).toEqual({
      plain: "recorded",
      order: ["f:a:main/order/pay/charge"],
    })
  }),
)
