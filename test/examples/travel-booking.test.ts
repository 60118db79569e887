import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { assert, it } from "@effect/vitest"

it("the simulation finds the double charge in the draft, and passes the corrected saga", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ["--import", "tsx", "examples/travel-booking/main.ts"])
  assert.include(stdout, "The invariant breaks with 1 fault: seats 1, rooms 1, charges 2")
  assert.include(stdout, "1. trip/charge acts, but its reply is lost")
  assert.match(stdout, /The invariant held in [\d,]+ runs.*The search is complete/)
})
