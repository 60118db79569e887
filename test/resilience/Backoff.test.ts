import { expect, it } from "@effect/vitest"
import { Duration, Effect, Random, Schedule } from "effect"
import { Backoff } from "effect-flows"

const delays = (backoff: Backoff.Backoff, count: number) =>
  Effect.flatMap(Schedule.toStep(backoff), (step) =>
    Effect.replicateEffect(
      Effect.suspend(() => Effect.map(step(0, undefined), ([, delay]) => Duration.toMillis(delay))),
      count,
    ),
  )

it.effect("constant, linear and exponential delays, with a cap", () =>
  Effect.gen(function* () {
    expect(yield* delays(Backoff.constant("1 second"), 3)).toEqual([1000, 1000, 1000])
    expect(yield* delays(Backoff.linear(100, { cap: 250 }), 4)).toEqual([100, 200, 250, 250])
    expect(yield* delays(Backoff.exponential(100), 4)).toEqual([100, 200, 400, 800])
    expect(yield* delays(Backoff.exponential(100, { factor: 3, cap: 1000 }), 4)).toEqual([100, 300, 900, 1000])
  }),
)

it.effect("jitter stays within its share and under the cap, stays spread out there, and repeats with a seed", () =>
  Effect.gen(function* () {
    const draw = Random.withSeed(delays(Backoff.exponential(100, { cap: 1000, jitter: 0.5 }), 2000), 1)
    const [first, ...rest] = yield* draw
    const capped = rest.slice(4)
    expect(Math.abs(first! - 100)).toBeLessThanOrEqual(50)
    expect(capped.every((delay) => delay >= 500 && delay <= 1000)).toBe(true)
    expect(new Set(capped).size).toBeGreaterThan(1900)
    expect(yield* draw).toEqual([first, ...rest])
  }),
)

it("refuses a bad option by name", () => {
  expect(() => Backoff.constant(-1)).toThrow('"delay"')
  expect(() => Backoff.linear(1, { jitter: 2 })).toThrow('"jitter"')
  expect(() => Backoff.exponential(1, { factor: 0.5 })).toThrow('"factor"')
})
