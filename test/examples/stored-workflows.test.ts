import { assert, it } from "@effect/vitest"
import { runExample } from "../support/examples.ts"

it("runs the rows as they are edited, and refuses a bad version", async () => {
  const { exitCode, stderr, stdout } = await runExample("stored-workflows")
  assert.strictEqual(exitCode, 0, stderr)
  const onboarded = "  account created\n  welcome sent\n"
  assert.include(stdout, `  account created\nRunning onboard\n${onboarded}Running sign up\n${onboarded}  trial started`)
  assert.match(stdout, /Refused: sign-up\.yaml:4:10: .*Did you mean "onboard"\?/)
})
