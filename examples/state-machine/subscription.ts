import { Effect, Schema } from "effect"
import { Workflow } from "effect-flows"
import { Files, Http } from "effect-flows/tasks"

const State = Schema.Literals(["Trial", "Active", "PastDue", "Cancelled"])
type State = typeof State.Type

const Subscription = Schema.Struct({ month: Schema.Int, state: State })

const goTo = (state: State) => Effect.succeed(state)

/** What a month does in each state, and where that leads. Leave a state out, and `advance` does not compile. */
export const transition = (billing: string, { month, state }: typeof Subscription.Type) => {
  // A declined card is an answer. Any other failure stops the run, and leaves the state as it was.
  const paid = Http.put(`${billing}/charges/${month}`, { name: "charge", acceptStatus: [402] }).pipe(
    Effect.map(({ status }) => status !== 402),
  )
  return Workflow.match("state", state, {
    Trial: goTo("Active"),
    Active: Workflow.when("renew", paid, { onTrue: goTo("Active"), onFalse: goTo("PastDue") }),
    PastDue: Workflow.when("last chance", paid, { onTrue: goTo("Active"), onFalse: goTo("Cancelled") }),
    Cancelled: goTo("Cancelled"),
  })
}

const save = (file: string, subscription: typeof Subscription.Type) => Files.write(file, JSON.stringify(subscription))

export const subscribe = (file: string) => save(file, { month: 1, state: "Trial" })

/** Moves on by some months. Each write is atomic, so a later run carries on from the last month that ended. */
export const advance = (billing: string, file: string, months: number) =>
  Workflow.repeat(
    "months",
    months,
    Effect.gen(function* () {
      const now = yield* Files.readJson(file, { schema: Subscription })
      const state = yield* transition(billing, now)
      yield* save(file, { month: now.month + 1, state })
      return { month: now.month, from: now.state, to: state }
    }),
  )
