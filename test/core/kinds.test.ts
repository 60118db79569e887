// A user's combinator may have any kind. That must change neither keys nor results.
import { assert, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { TestClock } from "effect/testing"
import { Interceptor, Plan, Saga, Task, Workflow } from "effect-flows"
import { Definition, Registry } from "effect-flows/definitions"
import { Durable } from "effect-flows/durable"
import { Simulation } from "effect-flows/testing"

const twice = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.all([effect, effect])
const once = <A, E, R>(effect: Effect.Effect<A, E, R>) => effect

const keyPath = Task.make(
  "charge",
  Effect.map(Task.idempotencyKey, (key) => key.slice(key.indexOf("charge"))),
)

/** Runs `workflow` durably, with a replay after it. */
const replayed = <A>(workflow: Effect.Effect<A, unknown>, layer = Interceptor.layer({})) => {
  const Run = Durable.make({
    name: "run",
    version: 1,
    input: Schema.String,
    idempotencyKey: (id) => id,
    workflow: () => Effect.tap(Effect.orDie(workflow), () => Task.delay("1 day")),
  })
  return Effect.gen(function* () {
    const id = yield* Durable.start(Run, "a")
    yield* TestClock.adjust("9 days")
    return yield* Durable.await(Run, id)
  }).pipe(Effect.provide(Durable.layerMemory([Run])), Effect.provide(layer))
}

it.effect("gives each run its own key under wrappers of different kinds", () =>
  Effect.gen(function* () {
    const workflow = keyPath.pipe(Workflow.through(twice), Workflow.wrap("Twice", twice))
    const keys = [
      ["charge", "charge@run2"],
      ["charge@run2-2", "charge@run2-2@run2"],
    ]
    assert.deepStrictEqual<unknown>(yield* workflow, keys)
    assert.deepStrictEqual<unknown>(yield* replayed(workflow), keys)
  }),
)

it.effect("keeps the plain mark where only one of the wrappers runs its step again", () =>
  Effect.gen(function* () {
    const keys = ["charge", "charge@run2"]
    assert.deepStrictEqual(yield* keyPath.pipe(Workflow.through(once), Workflow.wrap("Twice", twice)), keys)
    assert.deepStrictEqual(yield* keyPath.pipe(Workflow.through(twice), Workflow.wrap("Once", once)), keys)
  }),
)

it.effect("does not give a retry's next attempt the key of another run", () =>
  Effect.gen(function* () {
    let attempts = 0
    const workflow = Workflow.make(
      "order",
      Effect.suspend(() => {
        const isFirst = ++attempts === 1
        const inner = Workflow.wrap(keyPath, "Inner", (run) =>
          isFirst ? Effect.andThen(twice(run), Effect.fail("again")) : run,
        )
        return Workflow.wrap(inner, "Outer", twice)
      }),
    )
    assert.deepStrictEqual(yield* Workflow.retry(workflow, { times: 1 }), ["charge", "charge@run2-2"])
  }),
)

it.effect.each(["forEach", "a user's combinator"])("loses no update of definitions that %s runs side by side", (way) =>
  Effect.gen(function* () {
    const add = yield* Definition.build({ name: "add", steps: [{ set: { n: "${n + 1}" } }] })
    const both =
      way === "forEach"
        ? Workflow.forEach("both", [1, 2], () => add, { concurrency: 2 })
        : Workflow.fromPlan(Plan.make("Both", "both"), () =>
            Effect.all([Workflow.make("a", add), Workflow.make("b", add)], { concurrency: 2 }),
          )
    const total = Effect.map(Workflow.execute(both, { context: { n: 0 } }), ({ context }) => context.n)
    assert.strictEqual(yield* replayed(total), 2)
  }),
)

it.effect.each(["Plain", "Undo"])("applies a simulation's rule to a step inside a node of kind %s", (kind) =>
  Simulation.explore(() => {
    const charge = Task.make("charge", Effect.void)
    return {
      workflow: Saga.make(
        "order",
        Workflow.fromPlan(Plan.make(kind, "pay"), () => charge),
      ),
      steps: { pay: { except: "all" as const } },
      invariant: ({ status }) => status === "Success",
    }
  }),
)

it.effect("lets an interceptor count each step of a durable run once, as it succeeds", () =>
  Effect.gen(function* () {
    const counted: Array<string> = []
    const counting = Interceptor.layer({
      around: (effect, step) =>
        Effect.tap(effect, () =>
          Effect.sync(() => {
            if (!step.wrapped && !step.isReplaying) counted.push(step.path)
          }),
        ),
    })
    const poll = Workflow.fromPlan(Plan.make("Poll", "poll"), (step) =>
      twice(Effect.andThen(Workflow.retry(keyPath, { times: 1 }), Workflow.pause(step, "wait", "1 day"))),
    )
    yield* replayed(Effect.asVoid(poll), counting)
    assert.deepStrictEqual(counted, ["poll/charge", "poll/charge#2", "poll", "delay 1d"])
  }),
)

it.effect("replays a step that is retried both by its definition and by the function that it uses", () =>
  Effect.gen(function* () {
    let calls = 0
    const flaky = Effect.suspend(() => (++calls < 4 ? Effect.fail("busy") : Effect.succeed(calls)))
    const registry = Registry.make({ charge: () => Task.make("charge", flaky, { retry: { times: 1 } }) })
    const pay = yield* Definition.build({ name: "pay", steps: [{ use: "charge", retry: { times: 1 } }] }, { registry })
    assert.deepStrictEqual(yield* replayed(Effect.flatMap(Workflow.execute(pay), ({ exit }) => exit)), [4])
  }),
)

it.effect("keeps a step's timeout apart from that of the function that it uses", () =>
  Effect.gen(function* () {
    const slow = Task.delay("1 hour", { name: "wait" })
    const registry = Registry.make({ wait: () => Workflow.timeout(slow, "2 hours") })
    const steps = [{ use: "wait", timeout: "1 minute" }]
    const flow = yield* Definition.build({ name: "flow", steps }, { registry })
    assert.strictEqual(yield* replayed(Effect.map(Workflow.execute(flow), ({ exit }) => exit._tag)), "Failure")
  }),
)
