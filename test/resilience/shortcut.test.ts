import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { Interceptor, RateLimiter, Task, Workflow } from "effect-flows"
import { causeOf } from "../support/runs.ts"

const limited = Effect.fnUntraced(function* (watch: <A, E>(effect: Effect.Effect<A, E>) => Effect.Effect<A, E>) {
  const limiter = yield* RateLimiter.fixedWindow({ limit: 10, per: "1 hour" })
  const keys: Array<string> = []
  const noteKey = Effect.map(Task.idempotencyKey, (key) => keys.push(key))
  const limit = RateLimiter.limit(limiter, { cost: 2 })
  const flow = Workflow.sequence("s", {
    twice: limit(limit(Task.make("inner", noteKey))),
    code: Workflow.make("code", Effect.andThen(limit(Effect.andThen(noteKey, Task.make("part", noteKey))), noteKey)),
    last: limit(Effect.fail("no")),
  })
  const { exit } = yield* watch(Workflow.execute(flow, { runId: "r" }))
  return { keys, failed: Workflow.failedStep(causeOf(exit)), left: yield* limiter.available() }
})

it.effect("a step that a limiter lets through at once has the keys, the path and the cost of any other", () =>
  Effect.gen(function* () {
    const keys = ["r:s/inner", "r:s/code/effect", "r:s/code/effect/part", "r:s/code"]
    const expected = { keys, failed: "s/last", left: 2 }
    expect(yield* limited((effect) => effect)).toEqual(expected)
    expect(yield* limited((effect) => Interceptor.provide(effect, {}))).toEqual(expected)
  }),
)

it.effect("and is an event for those who read them", () =>
  Effect.gen(function* () {
    const limiter = yield* RateLimiter.fixedWindow({ limit: 10, per: "1 hour" })
    const first = yield* Effect.forkChild(Stream.runCollect(Stream.take(limiter.events, 1)), { startImmediately: true })
    yield* RateLimiter.limit(Effect.void, limiter, { key: "step" })
    yield* limiter.acquire({ key: "later" })
    expect(yield* Fiber.join(first)).toMatchObject([{ _tag: "Granted", key: "step" }])
  }),
)
