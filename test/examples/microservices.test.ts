import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { NodeFlows } from "effect-flows/node"
import { decideAll } from "../../examples/microservices/loan.ts"
import { applications, startServices } from "../../examples/microservices/services.ts"

it.live("decides each application without crowding the bureau, and sends its id to every service", () =>
  Effect.gen(function* () {
    const { calls, loans, urls } = yield* startServices
    expect(yield* decideAll(urls, applications)).toEqual([
      { id: "req-1", outcome: "approved" },
      { id: "req-2", outcome: "declined" },
      { id: "req-3", outcome: "declined" },
      { id: "req-4", outcome: expect.stringMatching(/^failed at loan\/identify/) },
      { id: "req-5", outcome: "approved" },
    ])
    expect(new Set(loans)).toEqual(
      new Set([
        { person: "person-steady", cents: 500_000 },
        { person: "person-thrifty", cents: 200_000 },
      ]),
    )
    expect(applications.map(({ id }) => calls.filter((call) => call.requestId === id).length)).toEqual([4, 3, 3, 1, 4])
  }).pipe(Effect.provide(NodeFlows.layer)),
)
