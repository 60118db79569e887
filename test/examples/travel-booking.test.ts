import { assert, it } from "@effect/vitest"
import { runExample } from "../support/examples.ts"

it("the simulation finds the double charge in the draft, and passes the corrected saga", async () => {
  const { exitCode, stdout } = await runExample("travel-booking")
  assert.strictEqual(exitCode, 0)
  assert.include(stdout, "The invariant breaks with 1 fault: seats 1, rooms 1, charges 2")
  assert.include(stdout, "1. trip/charge acts, but its reply is lost")
  assert.match(stdout, /The invariant held in [\d,]+ runs.*The search is complete/)
})
