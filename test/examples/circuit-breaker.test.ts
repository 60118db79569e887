import { assert, it } from "@effect/vitest"
import { Effect } from "effect"
import { NodeFlows } from "effect-flows/node"
import { TestClock } from "effect/testing"
import { exchangeRate, makeBreaker, startService } from "../../examples/circuit-breaker/rates.ts"

it.effect("spares a failing service, answers all the same, and goes back to it once it has recovered", () =>
  Effect.gen(function* () {
    const { url, state } = yield* startService
    const rate = exchangeRate(url, yield* makeBreaker)
    const outage = yield* Effect.replicateEffect(rate, 10)
    assert.deepStrictEqual([outage.at(-1), state.requests], [{ rate: 1.08, source: "published, after CircuitOpen" }, 3])

    state.healthy = true
    yield* TestClock.adjust("500 millis")
    assert.deepStrictEqual(yield* rate, { rate: 1.0914, source: "live" })
  }).pipe(Effect.provide(NodeFlows.layer)),
)
