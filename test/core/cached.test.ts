import { assert, it } from "@effect/vitest"
import { Context, Effect, Fiber, Schema } from "effect"
import { Interceptor, Saga, Task, Workflow } from "effect-flows"
import { TestClock } from "effect/testing"
import { Boom, defectsOf, timed, valueOf } from "../support/runs.ts"

/** A cached task that gives the number of its lookup. */
const counting = (
  options: Partial<Task.CachedOptions<number, never>> = {},
  work: Effect.Effect<void> = Effect.void,
) => {
  let lookups = 0
  return Task.cached("count", (_input: unknown) => Effect.as(work, ++lookups), { capacity: 10, ...options })
}

it.effect("keeps results by the value of the input", () =>
  Effect.gen(function* () {
    const count = yield* counting()
    const inputs = [{ ids: [1] }, { ids: [1] }, { ids: [2] }, 1, "1", undefined, undefined]
    assert.deepStrictEqual(yield* Effect.forEach(inputs, (input) => count(input)), [1, 1, 2, 3, 4, 5, 5])
  }),
)

it.effect("takes an input that has been changed for a new one", () =>
  Effect.gen(function* () {
    const count = yield* counting()
    const make = () => ({ ids: [1], set: new Set(), map: new Map(), at: new Date(0), bytes: new Uint8Array(1) })
    const input = make()
    const changes = [
      () => input.ids.push(2),
      () => input.set.add(1),
      () => input.map.set(1, 1),
      () => input.at.setTime(1),
      () => input.bytes.fill(1),
      () => Object.assign(input, { self: input }),
    ]
    yield* count(input)
    assert.deepStrictEqual(yield* Effect.forEach(changes, (change) => (change(), count(input))), [2, 3, 4, 5, 6, 7])
    assert.strictEqual(yield* count(make()), 1)
  }),
)

it.effect("drops the entry used longest ago", () =>
  Effect.gen(function* () {
    const count = yield* counting({ capacity: 2 })
    assert.deepStrictEqual(yield* Effect.forEach("abacab", (key) => count(key)), [1, 2, 1, 3, 1, 4])
  }),
)

it.effect("forgets after the lifetime, and when told to", () =>
  Effect.gen(function* () {
    const count = yield* counting({ timeToLive: 100 })
    const both = Effect.all([count("a"), count("b")])
    yield* both
    yield* TestClock.adjust(99)
    assert.deepStrictEqual(yield* both, [1, 2])
    yield* TestClock.adjust(1)
    assert.deepStrictEqual(yield* both, [3, 4])
    yield* count.invalidate("a")
    assert.deepStrictEqual(yield* both, [5, 4])
    yield* count.invalidateAll
    assert.deepStrictEqual(yield* both, [6, 7])
  }),
)

it.effect("shares a lookup, which outlives the caller that started it", () =>
  Effect.gen(function* () {
    const count = yield* counting({}, Effect.sleep(10))
    const first = yield* Effect.forkChild(count("a"), { startImmediately: true })
    const second = yield* Effect.forkChild(count("a"), { startImmediately: true })
    yield* Fiber.interrupt(first)
    const { exit } = yield* timed(Effect.all([count("a"), Fiber.join(second)]))
    assert.deepStrictEqual(valueOf(exit), [1, 1])
  }),
)

it.effect("interrupts a lookup that nobody waits for", () =>
  Effect.gen(function* () {
    let stopped = 0
    const count = yield* counting(
      {},
      Effect.onInterrupt(Effect.sleep(10), () => Effect.sync(() => stopped++)),
    )
    yield* timed(Workflow.timeout(count("a"), 5))
    assert.deepStrictEqual([stopped, valueOf((yield* timed(count("a"))).exit)], [1, 2])
  }),
)

it.effect("keeps no failure, and gives a shared one each caller's own path", () =>
  Effect.gen(function* () {
    let code = 0
    const lookup = () => Task.make("inner", Effect.delay(Effect.fail(new Boom({ code: ++code })), 1))
    const load = yield* Task.cached("load", lookup, { capacity: 1 })
    const callers = Effect.forEach(["a", "b"], (name) => Workflow.execute(Workflow.make(name, load(1))), {
      concurrency: 2,
    })
    for (const lookups of [1, 2]) {
      const paths = valueOf((yield* timed(callers)).exit).map(({ failedStep }) => failedStep)
      assert.deepStrictEqual([paths, code], [["a/load", "b/load"], lookups])
    }
  }),
)

it.effect("is one atomic step for each caller, and runs the lookup apart from them", () =>
  Effect.gen(function* () {
    const Tenant = Context.Reference("Tenant", { defaultValue: () => "nobody" })
    const lookup = () => Task.make("inner", Effect.all([Tenant, Task.idempotencyKey]))
    const steps: Array<string> = []
    const run = Effect.gen(function* () {
      const load = yield* Task.cached("load", lookup, { capacity: 1 })
      return yield* Effect.provideService(Effect.andThen(load(1), load(1)), Tenant, "first caller")
    })
    const { exit } = yield* Workflow.execute(Workflow.make("w", run), { runId: "mine" }).pipe(
      Interceptor.provide({ around: (effect, { path, plan }) => (steps.push(`${path} ${plan.atomic}`), effect) }),
    )
    const [tenant, key] = valueOf(exit)
    assert.deepStrictEqual([tenant, steps], ["nobody", ["w false", "w/load true", "w/load#2 true"]])
    assert.match(key, /^[\da-f-]{36}:load\/inner$/)
  }),
)

it.effect("does not let a lookup join the saga that made the cache", () =>
  Effect.gen(function* () {
    const make = Task.cached("load", () => Saga.step("a", Effect.void), { capacity: 1 })
    const exit = yield* Effect.exit(
      Saga.make(
        "s",
        Effect.flatMap(make, (load) => load(1)),
      ),
    )
    assert.match(String(defectsOf(exit)), /outside any saga/)
  }),
)

it("refuses bad options", () => {
  assert.throws(() => counting({ capacity: 0 }), /"capacity"/)
  assert.throws(() => counting({ timeToLive: -1 }), /"timeToLive"/)
})

it.effect("never takes two instances for equal because their fields are hidden", () =>
  Effect.gen(function* () {
    class Id {
      readonly #name: string
      constructor(name: string) {
        this.#name = name
      }
      toString() {
        return this.#name
      }
    }
    class Point extends Schema.Class<Point>("Point")({ x: Schema.Number }) {}
    let lookups = 0
    const show = yield* Task.cached("show", (_input: object) => Effect.sync(() => ++lookups), { capacity: 10 })
    const alice = new Id("alice")
    const inputs = [
      alice,
      new Id("bob"),
      alice,
      ...["a=1", "a=2", "a=1"].map((query) => new URLSearchParams(query)),
      ...[1, 2, 1].map((x) => new Point({ x })),
    ]
    assert.deepStrictEqual(yield* Effect.forEach(inputs, (input) => show({ input })), [1, 2, 1, 3, 4, 3, 5, 6, 5])
  }),
)
