import { Console, Effect, Schema } from "effect"
import { Saga } from "effect-flows"
import { Durable, Signal } from "effect-flows/durable"

export const Decision = Signal.make("decision", Schema.Struct({ approved: Schema.Boolean, by: Schema.String }))

export class Rejected extends Schema.TaggedError<Rejected>()("Rejected", { by: Schema.String }) {}

const Claim = Schema.Struct({ id: Schema.String, cents: Schema.Int })

/** Holds the money, and pays it once someone approves. A rejection, or three days of silence, releases it. */
const reimburse = (claim: typeof Claim.Type) =>
  Saga.make(
    "expense",
    Effect.gen(function* () {
      yield* Saga.step("hold", Console.log(`holding ${claim.cents} cents`), {
        compensate: Console.log(`released ${claim.cents} cents`),
      })
      const { approved, by } = yield* Signal.wait(Decision, { timeout: "3 days" })
      if (!approved) return yield* new Rejected({ by })
      yield* Saga.step("pay", Console.log(`paid ${claim.cents} cents`))
      return `approved by ${by}`
    }),
  )

export const Expense = Durable.make({
  name: "expense",
  version: 1,
  input: Claim,
  success: Schema.String,
  error: Rejected,
  idempotencyKey: (claim) => claim.id,
  workflow: reimburse,
})
