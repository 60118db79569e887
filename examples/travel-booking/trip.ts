import { Effect } from "effect"
import { Backoff, Saga, Workflow } from "effect-flows"
import type { Agency, Supplier } from "./agency.ts"

const retry = { times: 1, schedule: Backoff.exponential("1 minute") }

/** A step that survives any fault: it has a key, a time limit, and an undo for when the outcome is unknown. */
const booking = (name: string, supplier: Supplier) =>
  Saga.step(name, Effect.flatMap(Saga.idempotencyKey, supplier.book), {
    timeout: "10 seconds",
    retry,
    uncertainWhen: (error) => error._tag === "ConnectionLost",
    compensate: (_, { idempotencyKey }) => supplier.cancel(idempotencyKey),
    compensateUnfinished: ({ idempotencyKey }) => supplier.cancel(idempotencyKey),
    compensationTimeout: "10 seconds",
    compensationRetry: { times: 3, schedule: Backoff.exponential("1 minute") },
  })

const reserve = ({ airline, hotel }: Agency) =>
  Workflow.parallel("reserve", [booking("flight", airline), booking("hotel", hotel)])

export const bookTrip = (agency: Agency) => Saga.make("trip", [reserve(agency), booking("charge", agency.bank)])

/** Looks right, and passes a test of the happy path. But each attempt to charge makes up a new key. */
export const firstDraft = (agency: Agency) => {
  const charge = Effect.gen(function* () {
    const key = crypto.randomUUID()
    yield* agency.bank.book(key)
    return key
  })
  return Saga.make("trip", [
    reserve(agency),
    Saga.step("charge", charge, { timeout: "10 seconds", retry, compensate: agency.bank.cancel }),
  ])
}
