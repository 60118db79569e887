// An airline, a hotel and a bank, in memory. Like any good API they take an idempotency key.
import { Effect, Schema } from "effect"

export class Unavailable extends Schema.TaggedError<Unavailable>()("Unavailable", {}) {}
export class ConnectionLost extends Schema.TaggedError<ConnectionLost>()("ConnectionLost", {}) {}

export const makeSupplier = () => {
  const held = new Set<string>()
  const voided = new Set<string>()
  return {
    /** Books once for each key, however often it is asked. */
    book: (key: string): Effect.Effect<void, Unavailable | ConnectionLost> =>
      Effect.sync(() => {
        if (!voided.has(key)) held.add(key)
      }).pipe(Effect.delay("200 millis")),
    /** Takes a booking back, and refuses it if it is yet to arrive. */
    cancel: (key: string): Effect.Effect<void, Unavailable | ConnectionLost> =>
      Effect.sync(() => {
        voided.add(key)
        held.delete(key)
      }),
    count: () => held.size,
  }
}

export type Supplier = ReturnType<typeof makeSupplier>

export const makeAgency = () => ({ airline: makeSupplier(), hotel: makeSupplier(), bank: makeSupplier() })

export type Agency = ReturnType<typeof makeAgency>
