import { Effect } from "effect"
import { Chaos } from "effect-flows"
import { NodeFlows } from "effect-flows/node"
import { experiment, startWarehouse } from "./experiment.ts"

const [seed = "winter"] = process.argv.slice(2)

const program = Effect.gen(function* () {
  const run = experiment(yield* startWarehouse, seed)
  console.log(`Successes out of 50, with the seed "${seed}":`, yield* run)
  console.log("With chaos turned off:", yield* Effect.provide(run, Chaos.layerDisabled))
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(NodeFlows.layer)))
