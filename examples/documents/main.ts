// Unpacks an archive with a command, reads each document by its format, and analyses them on worker threads.
import { Effect } from "effect"
import { NodeFlows } from "effect-flows/node"
import { makeInbox } from "./inbox.ts"
import { indexArchive } from "./indexArchive.ts"

const program = Effect.gen(function* () {
  const { archive, output } = yield* makeInbox
  console.table(yield* indexArchive(archive, output))
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(NodeFlows.layer)))
