import { assert, it } from "@effect/vitest"
import { runExample } from "../support/examples.ts"

it("charges on the second call, and then notifies by email alone", async () => {
  const { exitCode, stderr, stdout } = await runExample("decorators")
  assert.strictEqual(exitCode, 0, stderr)
  assert.match(stdout, /charged 4000 cents on call 2\nemail sent\n$/)
  assert.notInclude(stdout, "sms")
})
