import { assert, it } from "@effect/vitest"
import { runNode } from "../support/examples.ts"

it("charges on the second call, and then notifies by email alone", async () => {
  // As `npm run example` does it.
  const { exitCode, stderr, stdout } = await runNode(["--import", "tsx", "scripts/example.ts", "decorators"])
  assert.strictEqual(exitCode, 0, stderr)
  assert.match(stdout, /charged 4000 cents on call 2\nemail sent\n$/)
  assert.notInclude(stdout, "sms")
})
