// Loads one day's sales from an API into PostgreSQL, in euros, and sets the bad records aside.
import { Effect } from "effect"
import { Diagram } from "effect-flows"
import { NodeFlows } from "effect-flows/node"
import { scratchDatabase } from "../support/database.ts"
import { etl } from "./etl.ts"
import { startSources } from "./sources.ts"

const program = Effect.gen(function* () {
  console.log(Diagram.tree(etl))
  const { clean, totals } = yield* etl.runAll({ ...(yield* startSources), day: "2025-03-14" })
  console.table(totals)
  console.log("Set aside:", clean.rejected)
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide([NodeFlows.layer, scratchDatabase])))
