import { expect, it } from "@effect/vitest"
import { Effect, Layer, Option } from "effect"
import { Interceptor, Task, Workflow } from "effect-flows"
import { timed, valueOf } from "../support/runs.ts"

const step = Effect.map(Workflow.currentStep, Option.getOrThrow)
const where = (name: string) =>
  Task.make(
    name,
    Effect.map(step, ({ path }) => path),
  )

const recording = (seen: Array<string>, label = "", order?: number): Interceptor.Interceptor => ({
  order,
  around: (effect, { id }) => Effect.suspend(() => (seen.push(label + id), effect)),
})

it.effect("a path comes from a step's place and index, not from timing", () =>
  Effect.gen(function* () {
    const late = (millis: number) => Workflow.through(where("t"), Effect.delay(millis))
    const workflow = Workflow.sequence("top", [
      Workflow.parallel("p", [late(20), late(10)]),
      Workflow.forEach("items", [20, 10], late, { concurrency: 2 }),
      Workflow.make("free", Effect.all([where("t"), where("t")])),
    ])
    expect(valueOf((yield* timed(workflow)).exit)).toEqual([
      ["top/p/t", "top/p/t#2"],
      ["top/items[0]/t", "top/items[1]/t"],
      ["top/free/t", "top/free/t#2"],
    ])
  }),
)

it.effect("a name cannot pose as another path", () =>
  Effect.gen(function* () {
    const paths = yield* Workflow.sequence("s", ["a", "a", "a#2", "a/b", "a[0]", "a@2", "__proto__"].map(where))
    expect(paths).toEqual(["s/a", "s/a#2", "s/a\\#2", "s/a\\/b", "s/a\\[0]", "s/a\\@2", "s/__proto__"])
  }),
)

it.effect("every node that runs has an id of its own, however wrappers are stacked", () =>
  Effect.gen(function* () {
    const seen: Array<string> = []
    const failing = Task.make("t", Effect.fail("x"), { retry: { times: 1 }, timeout: "1 second" })
    const workflow = Workflow.sequence("s", [failing]).pipe(
      Workflow.retry({ times: 1 }),
      Workflow.through(Effect.retry({ times: 1 })),
      Workflow.retry({ times: 1 }),
      Workflow.through(Effect.tapError(() => failing)),
      Workflow.fallback(failing),
      Workflow.fallback(failing),
    )
    yield* Effect.exit(Interceptor.provide(workflow, recording(seen)))
    expect(seen.length).toBeGreaterThan(60)
    expect(new Set(seen).size).toBe(seen.length)
  }),
)

it.effect("the idempotency key is the same on each retry, and differs between steps and runs", () =>
  Effect.gen(function* () {
    const seen: Array<[string, number, string]> = []
    const call = Effect.gen(function* () {
      const { attempt, route } = yield* step
      seen.push([yield* Task.idempotencyKey, attempt, route])
      if (attempt === 1) return yield* Effect.fail("again")
    })
    const workflow = Workflow.repeat("pay", 2, Task.make("größe 1", call, { retry: { times: 1 } }))
    yield* Workflow.execute(workflow, { runId: "r" })
    expect(seen).toEqual(
      [0, 1].flatMap((item) => [1, 2].map((attempt) => [`r:pay[${item}]/gr%u00f6%u00dfe%201`, attempt, "pay/größe 1"])),
    )
    const key = Task.make("t", Task.idempotencyKey)
    expect(yield* key).not.toBe(yield* key)
  }),
)

it.effect("interceptors add up, whether merged or nested, and run in order", () =>
  Effect.gen(function* () {
    const seen: Array<string> = []
    const merged = Layer.mergeAll(Interceptor.layer(recording(seen, "a ")), Interceptor.layer(recording(seen, "b ")))
    yield* Task.noop.pipe(
      Interceptor.provide(recording(seen, "first ", -1)),
      Interceptor.provide(recording(seen, "c ")),
      Effect.provide(merged),
    )
    expect(seen).toEqual(["first noop", "a noop", "b noop", "c noop"])
  }),
)

it.effect("an interceptor can be installed for one step of a workflow", () =>
  Effect.gen(function* () {
    const seen: Array<string> = []
    yield* Workflow.sequence("s", [
      where("a"),
      Workflow.through(where("b"), Interceptor.provide(recording(seen))),
      where("c"),
    ])
    expect(seen).toEqual(["s/b"])
  }),
)

it.effect("an interceptor can replace decisions and waits", () =>
  Effect.gen(function* () {
    const replayer: Interceptor.Interceptor = {
      decide: (effect, _, key) => (key === "items" ? Effect.succeed(["recorded"] as never) : effect),
      sleep: () => Effect.void,
    }
    const workflow = Workflow.forEach("f", ["fresh"], (item) => Effect.as(Task.delay("1 day"), item))
    expect(yield* Interceptor.provide(workflow, replayer)).toEqual(["recorded"])
  }),
)
