import { Effect, Schema } from "effect"
import { Saga } from "effect-flows"
import { Http } from "effect-flows/tasks"

export const Booking = Schema.Struct({ seat: Schema.NonEmptyString, card: Schema.NonEmptyString })

/** After a 4xx the other side has certainly done nothing. After any other error it may have. */
const mayHaveActed = (error: unknown) => !(error instanceof Http.HttpStatusError && error.status < 500)

export const book = (api: string, { card, seat }: typeof Booking.Type) => {
  // A step and its undo see the same key, so the undo can void a request whose answer never came.
  const step = (name: string, collection: string, json: string) => {
    const url = Effect.map(Saga.idempotencyKey, (key) => `${api}/${collection}/${encodeURIComponent(key)}`)
    const undo = Effect.flatMap(url, (url) => Http.delete(url, { retry: Http.retryTransient() }))
    const action = Effect.flatMap(url, (url) => Http.put(url, { json }))
    return Saga.step(name, action, { compensate: undo, compensateUnfinished: undo, uncertainWhen: mayHaveActed })
  }
  return Saga.make("book", [step("hold seat", "holds", seat), step("charge", "charges", card)])
}
