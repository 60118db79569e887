import { Effect } from "effect"
import { Saga } from "../../src/index.ts"
import { Simulation } from "../../src/testing/index.ts"
import { formatMillis, median, report } from "../harness.ts"

const setup = (length: number) => () => {
  const held = new Set<number>()
  const steps = Array.from({ length }, (_, index) => {
    const undo = Effect.sync(() => held.delete(index))
    return Saga.step(
      `step${index}`,
      Effect.sync(() => held.add(index)),
      {
        timeout: "5 seconds",
        compensate: undo,
        compensateUnfinished: undo,
        compensationTimeout: "5 seconds",
        compensationRetry: { times: 1 },
      },
    )
  })
  return Simulation.scenario({
    workflow: Saga.make("saga", steps),
    invariant: ({ status }) => held.size === (status === "Success" ? length : 0),
  })
}

const explore = async (length: number, maxFaults: number) => {
  const start = performance.now()
  const { complete, runs } = await Effect.runPromise(Simulation.explore(setup(length), { maxFaults }))
  if (!complete) throw new Error("The search was cut short, so its time means nothing")
  return { runs, millis: performance.now() - start }
}

const figure = ({ millis, runs }: { millis: number; runs: number }) => `${formatMillis(millis)} for ${runs} runs`

// A test makes its search once, so the target is for the first, with nothing warmed up.
const cold = await explore(20, 1)
report("every single fault of a 20-step saga", figure(cold), { text: "under 1 s", met: cold.millis < 1000 })
const warm: Array<number> = []
for (let round = 0; round < 7; round++) warm.push((await explore(20, 1)).millis)
report("  the same, warmed up", figure({ runs: cold.runs, millis: median(warm) }))
report("every single fault of a 200-step saga", figure(await explore(200, 1)))
report("every pair of faults of a 20-step saga", figure(await explore(20, 2)))
