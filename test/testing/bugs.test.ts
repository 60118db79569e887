import { assert, describe, it } from "@effect/vitest"
import { Effect } from "effect"
import { Backoff, Saga, Workflow } from "effect-flows"
import { Simulation } from "effect-flows/testing"

type Bug = "missing undo" | "no idempotency key" | "no compensateUnfinished" | "race"

/** An order that reserves, charges, and then ships while it hands out two lots of loyalty points. */
const shop = (bug?: Bug) => () => {
  const [reserved, charged, shipped] = [new Set<string>(), new Set<string>(), new Set<string>()]
  const awarded = new Set<string>()
  let points = 0
  let keys = 0

  const limits = { timeout: "5 seconds", compensationTimeout: "5 seconds", compensationRetry: { times: 2 } } as const
  const step = (name: string, act: (key: string) => unknown, revert: (key: string) => unknown, flaw?: Bug) => {
    const has = (which: Bug) => bug === which && flaw === which
    const undo = ({ idempotencyKey }: Saga.Failure) => Effect.sync(() => revert(idempotencyKey))
    const key = has("no idempotency key") ? Effect.sync(() => `request ${++keys}`) : Saga.idempotencyKey
    return Saga.step(
      name,
      Effect.tap(key, (key) => Effect.sync(() => act(key))),
      {
        ...limits,
        retry:
          has("no idempotency key") || (name === "charge" && bug === undefined)
            ? { times: 1, schedule: Backoff.constant("1 hour") }
            : undefined,
        compensate: has("missing undo") ? undefined : (key) => Effect.sync(() => revert(key)),
        compensateUnfinished: has("no compensateUnfinished") ? undefined : undo,
      },
    )
  }
  const entry = (name: string, book: Set<string>, flaw?: Bug) =>
    step(
      name,
      (key) => book.add(key),
      (key) => book.delete(key),
      flaw,
    )
  const award = (name: string) =>
    step(
      name,
      (key) => awarded.add(key) && points++,
      (key) => awarded.delete(key) && points--,
    )
  // Right only if the bonus is there by then.
  const double = step(
    "double",
    (key) => awarded.add(key) && (points *= 2),
    (key) => awarded.delete(key) && (points = 0),
  )

  return Simulation.scenario({
    workflow: Saga.make("order", [
      entry("reserve", reserved, "missing undo"),
      entry("charge", charged, bug === "missing undo" ? undefined : bug),
      Workflow.parallel("finish", [award("bonus"), bug === "race" ? double : award("gift")]),
      entry("ship", shipped),
    ]),
    invariant: ({ status }) => {
      const each = status === "Success" ? 1 : 0
      const actual = { reserved: reserved.size, charged: charged.size, shipped: shipped.size, points }
      const expected = { reserved: each, charged: each, shipped: each, points: 2 * each }
      return JSON.stringify(actual) === JSON.stringify(expected) || JSON.stringify(actual)
    },
  })
}

const find = (bug: Bug, options?: Simulation.Options) => Effect.flip(Simulation.explore(shop(bug), options))

describe("planted bugs", () => {
  it.effect("a missing undo takes one failure of a later step", () =>
    Effect.gen(function* () {
      const { faults, problem } = yield* find("missing undo")
      assert.deepStrictEqual(faults, [{ step: "order/charge", kind: "fail", when: "before" }])
      assert.include(problem, `"reserved":1`)
    }),
  )

  it.effect("a retried charge with no idempotency key takes one lost reply", () =>
    Effect.gen(function* () {
      const { faults, problem } = yield* find("no idempotency key")
      assert.deepStrictEqual(faults, [{ step: "order/charge", kind: "lostReply", when: "after" }])
      assert.include(problem, `"charged":2`)
    }),
  )

  it.effect("a timed-out charge with no compensateUnfinished takes one hang after it acted", () =>
    Effect.gen(function* () {
      const { message, token } = yield* find("no compensateUnfinished", { faults: ["fail", "cancel", "hang"] })
      assert.strictEqual(
        message.replace(/run \d+/, "run N"),
        `The invariant breaks with 1 fault: {"reserved":0,"charged":1,"shipped":0,"points":0}

  1. order/charge acts, and then hangs

  0s  order/reserve       acts
> 0s  order/charge        acts, and then hangs
  5s  order/charge        times out after 5s
  5s  order/reserve@undo  acts
  The workflow fails after 5s: Saga "order" failed (Step "order/charge" timed out after 5s) and is not fully rolled back: the outcome of "order/charge" is unknown

Found in run N. To see it again: Simulation.replay(setup, "${token}")`,
      )
    }),
  )

  it.effect("a race takes no fault, only another ordering", () =>
    Effect.gen(function* () {
      assert.isTrue((yield* Simulation.explore(shop("race"), { orderings: 1, maxFaults: 0 })).complete)
      const { faults, message, trace } = yield* find("race")
      assert.deepStrictEqual(faults, [])
      assert.include(message, "with no fault, in one ordering of the parallel steps")
      assert.match(trace, /double +acts\n.*bonus +acts/)
    }),
  )

  it.effect("the corrected saga survives every pair of faults", () =>
    Effect.gen(function* () {
      const report = yield* Simulation.explore(shop())
      assert.isTrue(report.complete)
      assert.includeMembers([...report.steps], ["order/charge@2", "order/charge@undo", "order/reserve@undo@2"])
    }),
  )

  it.effect.each(["missing undo", "no idempotency key", "no compensateUnfinished", "race"] as const)(
    "the token for %s replays it",
    (bug) =>
      Effect.gen(function* () {
        const found = yield* find(bug, { seed: 7 })
        const again = yield* Effect.flip(Simulation.replay(shop(bug), found.token))
        assert.instanceOf(again, Simulation.Violation)
        assert.deepStrictEqual([again.trace, again.problem, again.token], [found.trace, found.problem, found.token])
      }),
  )

  it.effect("the token passes once the bug is put right", () =>
    Effect.gen(function* () {
      const run = yield* Simulation.replay(shop(), (yield* find("no idempotency key")).token)
      assert.strictEqual(run.status, "Success")
      assert.match(run.trace, /1h +order\/charge@2 +acts/)
    }),
  )
})
