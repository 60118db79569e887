import type { Effect } from "effect"
import { Simulation } from "effect-flows/testing"
import { type Agency, ConnectionLost, makeAgency, Unavailable } from "./agency.ts"

/** A customer gets one seat and one room and pays once, or gets nothing and pays nothing. */
export const simulate = (book: (agency: Agency) => Effect.Effect<unknown, unknown>) =>
  Simulation.explore(() => {
    const agency = makeAgency()
    return {
      workflow: book(agency),
      steps: { trip: { error: new Unavailable(), lostReplyError: new ConnectionLost() } },
      invariant: ({ status }) => {
        const [seats, rooms, charges] = [agency.airline.count(), agency.hotel.count(), agency.bank.count()]
        const expected = status === "Success" ? 1 : 0
        return (
          [seats, rooms, charges].every((count) => count === expected) ||
          `seats ${seats}, rooms ${rooms}, charges ${charges}; expected ${expected} of each`
        )
      },
    }
  })
