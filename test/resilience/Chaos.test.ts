import { assert, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Random } from "effect"
import { Chaos, Task, Workflow } from "effect-flows"
import { Boom, defectsOf, errorsOf, journal, timed, valueOf } from "../support/runs.ts"
import { replaying, start } from "./support.ts"

it.effect("strategies strike in order, and the first error keeps the step from running", () =>
  Effect.gen(function* () {
    const { entries, note } = journal()
    const step = Task.make("pay", note("step")).pipe(
      Chaos.inject([
        Chaos.custom("first", note("first")),
        Chaos.latency("2 seconds"),
        Chaos.failure({ message: "no bank" }),
        Chaos.custom("last", note("last")),
      ]),
    )
    assert.deepStrictEqual([step.plan.kind, step.plan.name], ["Chaos", "pay"])
    const { exit, elapsed } = yield* timed(step)
    assert.deepStrictEqual(errorsOf(exit), [
      new Chaos.ChaosError({ message: "no bank", strategy: "failure", probability: 1 }),
    ])
    assert.deepStrictEqual([entries, elapsed], [["first"], 2000])
    assert.strictEqual(
      (yield* timed(Workflow.execute(step)).pipe(Effect.map((run) => valueOf(run.exit)))).failedStep,
      "pay",
    )
  }),
)

it.effect("injects a chosen error or defect", () =>
  Effect.gen(function* () {
    let code = 0
    const fresh = Effect.flip(Chaos.inject(Task.noop, [Chaos.error(() => new Boom({ code: ++code }))]))
    assert.deepStrictEqual([(yield* fresh).code, (yield* fresh).code], [1, 2])
    assert.strictEqual(yield* Effect.flip(Chaos.inject(Task.noop, [Chaos.error("down")])), "down")
    assert.deepStrictEqual(defectsOf(yield* Effect.exit(Chaos.inject(Task.noop, [Chaos.defect("bug")]))), ["bug"])
  }),
)

it.effect("strikes as often as asked, and a seed repeats a run", () =>
  Effect.gen(function* () {
    const step = Effect.isFailure(Chaos.inject(Task.noop, [Chaos.failure({ probability: 0.3 })]))
    const run = (seed: string) => Random.withSeed(Effect.replicateEffect(step, 2000), seed)
    const struck = yield* run("a")
    assert.closeTo(struck.filter(Boolean).length, 600, 70)
    assert.deepStrictEqual(yield* run("a"), struck)
    assert.notDeepEqual(yield* run("b"), struck)
  }),
)

it.effect("latency covers its range", () =>
  Effect.gen(function* () {
    const step = timed(Chaos.inject(Task.noop, [Chaos.latency({ min: 100, max: "200 millis" })]))
    const delays = (yield* Random.withSeed(Effect.replicateEffect(step, 100), 1)).map((run) => run.elapsed)
    assert.closeTo(Math.min(...delays), 105, 5)
    assert.closeTo(Math.max(...delays), 195, 5)
  }),
)

it.effect("CPU pressure does its work in slices, and can be interrupted", () =>
  Effect.gen(function* () {
    const burning = yield* start(Chaos.inject(Task.noop, [Chaos.cpu({ iterations: 5_000_000 })]))
    let turns = 0
    for (; burning.pollUnsafe() === undefined; turns++) yield* Effect.yieldNow
    assert.closeTo(turns, 5, 1)
    const long = yield* start(Chaos.inject(Task.noop, [Chaos.cpu({ iterations: 1e9 })]))
    yield* Fiber.interrupt(long)
    assert.isTrue(Exit.hasInterrupts(yield* Fiber.await(long)))
  }),
)

it.effect("memory pressure holds its block for the time asked", () =>
  Effect.gen(function* () {
    const { exit, elapsed } = yield* timed(Chaos.memory({ megabytes: 2, hold: 300 }).effect)
    assert.deepStrictEqual([valueOf(exit), elapsed], [2 * 2 ** 20, 300])
  }),
)

it.effect("one setting turns it all off", () =>
  Effect.gen(function* () {
    const step = Chaos.inject(Effect.succeed(1), [Chaos.latency("1 hour"), Chaos.failure()])
    assert.strictEqual(yield* Effect.provide(step, Chaos.layerDisabled), 1)
    assert.strictEqual(yield* Effect.provideService(step, Chaos.Enabled, false), 1)
  }),
)

it.effect("a replay meets the same fate, without the delays", () =>
  Effect.gen(function* () {
    const step = Chaos.inject(Task.make("pay", Effect.void), [Chaos.latency(100), Chaos.failure({ probability: 0.5 })])
    const run = Workflow.repeat("all", 20, () => Workflow.fallback(step, Effect.succeed("failed"))).pipe(
      Effect.provide(replaying()),
      timed,
    )
    const [first, again] = [yield* Random.withSeed(run, 1), yield* Random.withSeed(run, 2)]
    assert.includeMembers(valueOf(first.exit), ["failed", undefined])
    assert.deepStrictEqual([again.exit, first.elapsed, again.elapsed], [first.exit, 2000, 0])
  }),
)

it("a bad option throws, naming itself", () => {
  const cases: Record<string, () => unknown> = {
    probability: () => Chaos.failure({ probability: 2 }),
    delay: () => Chaos.latency(-1),
    max: () => Chaos.latency({ min: 2, max: 1 }),
    iterations: () => Chaos.cpu({ iterations: 1e10 }),
    megabytes: () => Chaos.memory({ megabytes: 2000 }),
    strategies: () => Chaos.inject(Task.noop, [Effect.void as never]),
  }
  for (const [option, build] of Object.entries(cases)) assert.throws(build, `"${option}" must be`)
})

it.effect("pressure can end in a failure that names the resource", () =>
  Effect.gen(function* () {
    for (const strategy of [Chaos.cpu({ iterations: 1, fail: true }), Chaos.memory({ megabytes: 1, fail: true })]) {
      const { exit } = yield* timed(Chaos.inject(Task.noop, [strategy]))
      assert.deepStrictEqual(
        errorsOf(exit).map((error): string => error.strategy),
        [strategy.name],
      )
    }
  }),
)
