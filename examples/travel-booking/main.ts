// Simulates every fault of a travel-booking saga: first a draft with a bug, then the corrected one.
import { Console, Effect } from "effect"
import { simulate } from "./simulate.ts"
import { bookTrip, firstDraft } from "./trip.ts"

const program = Effect.gen(function* () {
  const violation = yield* Effect.flip(simulate(firstDraft))
  yield* Console.log(`== The first draft ==\n\n${violation.message}\n`)

  const report = yield* simulate(bookTrip)
  yield* Console.log(`== With an idempotency key ==\n\n${report.summary}`)
})

await Effect.runPromise(program)
