import { expect, it } from "@effect/vitest"
import { Effect, FileSystem } from "effect"
import { NodeFlows } from "effect-flows/node"
import { startBilling } from "../../examples/state-machine/billing.ts"
import { advance, subscribe } from "../../examples/state-machine/subscription.ts"
import { serve } from "../../examples/support/server.ts"

it.live("takes every transition, and carries on from its file after an outage", () =>
  Effect.gen(function* () {
    const { paidMonths, url } = yield* startBilling
    const file = yield* FileSystem.FileSystem.use((fs) => fs.makeTempFileScoped())
    yield* subscribe(file)
    const before = yield* advance(url, file, 3)
    const down = yield* serve({ "PUT /charges/:month": () => ({ status: 503 }) })
    expect(yield* Effect.flip(advance(down, file, 1))).toMatchObject({ status: 503 })
    const after = yield* advance(url, file, 4)

    expect([...before, ...after].map(({ from, month, to }) => `${month}: ${from} > ${to}`)).toEqual([
      "1: Trial > Active",
      "2: Active > Active",
      "3: Active > PastDue",
      "4: PastDue > Active",
      "5: Active > PastDue",
      "6: PastDue > Cancelled",
      "7: Cancelled > Cancelled",
    ])
    expect([...paidMonths]).toEqual([2, 4])
  }).pipe(Effect.provide(NodeFlows.layer)),
)
