import { Effect } from "effect"
import { Listener } from "effect-flows"
import { NodeFlows } from "effect-flows/node"
import { campaign, makeLimiter } from "./campaign.ts"
import { startProvider } from "./provider.ts"

const recipients = [...Array.from({ length: 24 }, (_, index) => `reader${index}@shop.example`), "no-domain"]

const program = Effect.gen(function* () {
  const provider = yield* startProvider
  const outcomes = yield* campaign(provider.url, yield* makeLimiter, recipients)
  const unsent = outcomes.filter((outcome) => !outcome.sent).map((outcome) => outcome.to)
  console.log(`Sent ${outcomes.length - unsent.length} of ${outcomes.length}. Not sent: ${unsent.join(", ")}`)
})

const reportRetries = Listener.layer({ onRetry: ({ path }) => console.log(`${path} was told to slow down`) })

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide([NodeFlows.layer, reportRetries])))
