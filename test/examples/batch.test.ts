import { expect, it } from "@effect/vitest"
import { Cause, Effect } from "effect"
import { Workflow } from "effect-flows"
import { createAccounts, readBooks, topUp } from "../../examples/batch/accounts.ts"
import { billMonth } from "../../examples/batch/billing.ts"
import { onFreshDatabase } from "../support/database.ts"
import { causeOf } from "../support/runs.ts"

it.live("rolls back only the chunks that fail, names each, and bills nobody twice on a second run", () =>
  Effect.gen(function* () {
    yield* createAccounts
    const { reasons } = causeOf(yield* Effect.exit(billMonth("2025-03")))
    expect(reasons.map((reason) => Workflow.failedStep(Cause.fromReasons([reason])))).toEqual([
      "billing[1]/accounts 51 to 100/bill/debit",
      "billing[4]/accounts 201 to 250/bill/debit",
    ])
    expect(yield* readBooks).toEqual({ invoices: 200, balances: 298 * 2_000 - 200 * 500 })

    yield* topUp
    yield* billMonth("2025-03")
    expect(yield* readBooks).toEqual({ invoices: 300, balances: 300 * 1_500 })
  }).pipe(Effect.provide(onFreshDatabase)),
)
