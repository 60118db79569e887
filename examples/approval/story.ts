import { Console, Effect, Layer, Schedule } from "effect"
import { Durable, Runs, Signal } from "effect-flows/durable"
import { Decision, Expense } from "./expense.ts"

const submit = Effect.gen(function* () {
  const runId = yield* Durable.start(Expense, { id: crypto.randomUUID(), cents: 4200 })
  const { waitingFor } = yield* Effect.repeat(Runs.get(runId), {
    until: (run) => run.status === "Waiting",
    schedule: Schedule.spaced("100 millis"),
  })
  yield* Console.log(`waiting for "${waitingFor.find((wait) => wait.signal)?.path}"`)
  return runId
})

const decide = (runId: string, approved: boolean) =>
  Signal.send(Decision, runId, { approved, by: "Ann" }).pipe(
    Effect.andThen(Durable.await(Expense, runId)),
    Effect.catchTag("Rejected", ({ by }) => Effect.succeed(`rejected by ${by}`)),
  )

// Each use is a runner of its own, as after a restart: all that they share is the database.
const onNewRunner = Effect.provide(Layer.fresh(Durable.layer([Expense])))

export const story = Effect.fnUntraced(function* (approved: boolean) {
  const runId = yield* onNewRunner(submit)
  yield* Console.log("the runner has stopped, and another starts")
  yield* Console.log(yield* onNewRunner(decide(runId, approved)))
})
