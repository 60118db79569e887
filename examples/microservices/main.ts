// Decides loan applications by calling four services, one of which must not be crowded.
import { Effect } from "effect"
import { NodeFlows } from "effect-flows/node"
import { decideAll } from "./loan.ts"
import { applications, startServices } from "./services.ts"

const program = Effect.gen(function* () {
  const { calls, urls } = yield* startServices
  for (const { id, outcome } of yield* decideAll(urls, applications)) {
    const seen = calls.filter(({ requestId }) => requestId === id).map(({ path }) => path)
    console.log(`${id}: ${outcome}\n  the services logged ${seen.join(", ")}`)
  }
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(NodeFlows.layer)))
