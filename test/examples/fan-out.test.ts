import { assert, it } from "@effect/vitest"
import { Effect } from "effect"
import { productPage } from "../../examples/fan-out/productPage.ts"
import { timed, valueOf } from "../support/runs.ts"

it.effect("builds the page in the time of its slowest chain of calls", () =>
  Effect.gen(function* () {
    const { elapsed, exit } = yield* timed(productPage.run("kettle-01"))
    assert.deepStrictEqual(valueOf(exit), { title: "Kettle", cents: 3_600, inStock: true, stars: 4 })
    assert.strictEqual(elapsed, 150)
  }),
)
