// Takes a subscription through its states, one month at a time, and keeps the state in a file.
import { Effect, FileSystem } from "effect"
import { Diagram } from "effect-flows"
import { NodeFlows } from "effect-flows/node"
import { startBilling } from "./billing.ts"
import { advance, subscribe, transition } from "./subscription.ts"

const program = Effect.gen(function* () {
  const billing = yield* startBilling
  const file = yield* FileSystem.FileSystem.use((fs) => fs.makeTempFileScoped())
  console.log(Diagram.tree(transition(billing.url, { month: 1, state: "Trial" })))
  yield* subscribe(file)
  console.table(yield* advance(billing.url, file, 7))
  console.log("Months paid for:", ...billing.paidMonths)
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(NodeFlows.layer)))
