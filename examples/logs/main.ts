// Streams a log file line by line, counts its entries and raises an alert for each error.
import { Effect } from "effect"
import { NodeFlows } from "effect-flows/node"
import { Files } from "effect-flows/tasks"
import { scan } from "./scan.ts"
import { startAlerting, writeLog } from "./sources.ts"

const program = Effect.gen(function* () {
  const files = yield* writeLog
  const alerting = yield* startAlerting
  console.log("Entries:", yield* scan(files, alerting.url))
  console.log("Alerts by line:", alerting.byLine)
  console.log("Unreadable:", (yield* Files.read(files.unreadable)).trimEnd())
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(NodeFlows.layer)))
