import { assert, it } from "@effect/vitest"
import { Effect } from "effect"
import { NodeFlows } from "effect-flows/node"
import { campaign, makeLimiter } from "../../examples/email-campaign/campaign.ts"
import { startProvider } from "../../examples/email-campaign/provider.ts"

it.live("sends each good address one message, within the provider's rate and its pause", () =>
  Effect.gen(function* () {
    const { url, requests } = yield* startProvider
    const good = Array.from({ length: 19 }, (_, index) => `reader${index}@shop.example`)
    const from = Date.now()
    const outcomes = yield* campaign(url, yield* makeLimiter, [...good, "no-domain"])

    assert.deepStrictEqual(outcomes, [...good.map((to) => ({ to, sent: true })), { to: "no-domain", sent: false }])
    const accepted = requests.filter((request) => request.status === 202).map((request) => request.to)
    assert.deepStrictEqual(accepted.toSorted(), good.toSorted())
    requests.forEach((request, index) => assert.isAtLeast(request.at - from, index * 48))
    assert.isAtLeast(requests.at(-1)!.at - requests[9]!.at, 1000)
  }).pipe(Effect.provide(NodeFlows.layer)),
)
