import { Effect, Schema } from "effect"
import { Backoff, Saga, Task, Workflow } from "effect-flows"

export type ShopEvent =
  | { readonly id: string; readonly type: "UserSignedUp"; readonly email: string }
  | { readonly id: string; readonly type: "OrderPlaced"; readonly total: number }

class MailServerBusy extends Schema.TaggedError<MailServerBusy>()("MailServerBusy", {}) {}
class CardDeclined extends Schema.TaggedError<CardDeclined>()("CardDeclined", { total: Schema.Number }) {}

// Stand-ins for real services: one mail server is busy the first time, and large payments are declined.
const call = Effect.sleep("20 millis")

const sendMail = (email: string) => {
  let isBusy = email.endsWith("@busy.example")
  return Effect.gen(function* () {
    yield* call
    if (!isBusy) return
    isBusy = false
    return yield* new MailServerBusy()
  })
}

const charge = (total: number) => Effect.andThen(call, total > 1000 ? new CardDeclined({ total }) : Effect.void)

const onboard = (email: string) =>
  Workflow.parallel("onboard", [
    Task.make("create profile", call),
    Task.make("welcome mail", sendMail(email), { retry: { times: 3, schedule: Backoff.exponential("30 millis") } }),
  ])

const fulfil = (total: number) =>
  Saga.make("fulfil", [
    Saga.step("reserve", call, { compensate: call }),
    Saga.step("charge", charge(total), { compensate: call }),
    Task.make("ship", call),
  ])

/** The workflow that an event starts. None of them knows that it is monitored. */
export const handle = (
  event: ShopEvent,
): Effect.Effect<unknown, MailServerBusy | CardDeclined | Saga.RollbackIncomplete> =>
  event.type === "UserSignedUp" ? onboard(event.email) : fulfil(event.total)
