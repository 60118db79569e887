// Bills accounts in chunks. Two chunks fail and roll back, the rest go through, and a second run finishes the job.
import { Cause, Effect } from "effect"
import { Workflow } from "effect-flows"
import { scratchDatabase } from "../support/database.ts"
import { createAccounts, readBooks, topUp } from "./accounts.ts"
import { billMonth } from "./billing.ts"

const run = Effect.fnUntraced(function* (title: string) {
  const result = yield* Workflow.execute(billMonth("2025-03"))
  console.log(`${title}: ${result.status}`, yield* readBooks)
  if (result.status !== "Failed") return
  for (const reason of result.exit.cause.reasons) {
    const failure = Cause.fromReasons([reason])
    console.log(`  ${Workflow.failedStep(failure)}: ${Cause.prettyErrors(failure)[0]?.message}`)
  }
})

const program = Effect.gen(function* () {
  yield* createAccounts
  yield* run("First run")
  yield* topUp
  yield* run("After a top-up")
})

await Effect.runPromise(Effect.provide(program, scratchDatabase))
