import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { TestConsole } from "effect/testing"
import type { ShopEvent } from "../../examples/monitoring/handlers.ts"
import { consume, dashboard } from "../../examples/monitoring/monitor.ts"
import { timed } from "../support/runs.ts"

it.effect("each event starts a run, and its retries, undos and failures are reported and counted", () =>
  Effect.gen(function* () {
    const events = Stream.fromArray<ShopEvent>([
      { id: "declined", type: "OrderPlaced", total: 2500 },
      { id: "paid", type: "OrderPlaced", total: 40 },
      { id: "joined", type: "UserSignedUp", email: "a@busy.example" },
    ])
    yield* timed(consume(events))
    expect(new Set(yield* TestConsole.logLines)).toEqual(
      new Set([
        "joined: attempt 1 of onboard/welcome mail failed, retrying",
        "joined: done",
        "paid: done",
        "declined: undid reserve",
        expect.stringMatching(/^declined: failed\n.*✗ charge .*CardDeclined \{ total: 2500 \}.*undo reserve/s),
      ]),
    )
    expect(yield* dashboard).toMatchObject({
      fulfil: { runs: 2, failures: 1, retries: 0 },
      "fulfil/ship": { runs: 1, failures: 0, retries: 0 },
      "onboard/welcome mail": { runs: 1, failures: 0, retries: 1 },
    })
  }),
)
