import { expect, it } from "@effect/vitest"
import { runExample } from "../support/examples.ts"

it("each edit to the rules takes effect at once, and a bad one harms only its own quote", async () => {
  const { exitCode, stdout } = await runExample("pricing-rules")
  expect(exitCode).toBe(0)
  expect(stdout.match(/^\w.*/gm)).toEqual([
    "As shipped: 10200 cents (member, large order)",
    "A sale starts: 9000 cents (sale)",
    expect.stringMatching(/^A slip of the finger: Result in price\.js: /),
    expect.stringMatching(/^A rule throws: Thrown in discounts\.js:1:\d+: TypeError/),
    expect.stringMatching(/^A rule never ends: Timeout in /),
    "The sale ends: 12000 cents (in full)",
  ])
})
