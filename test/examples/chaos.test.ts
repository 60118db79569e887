import { assert, it } from "@effect/vitest"
import { Effect } from "effect"
import { Chaos } from "effect-flows"
import { NodeFlows } from "effect-flows/node"
import { experiment, startWarehouse } from "../../examples/chaos/experiment.ts"

it.live("retries outlast the chaos that the bare call does not, and a seed repeats the experiment", () =>
  Effect.gen(function* () {
    const run = experiment(yield* startWarehouse, "winter")
    const [first, again, calm] = yield* Effect.all([run, run, Effect.provide(run, Chaos.layerDisabled)], {
      concurrency: 3,
    })
    assert.closeTo(first.bare, 35, 8)
    assert.strictEqual(first.withRetries, 50)
    assert.deepStrictEqual([again, calm], [first, { bare: 50, withRetries: 50 }])
  }).pipe(Effect.provide(NodeFlows.layer)),
)
