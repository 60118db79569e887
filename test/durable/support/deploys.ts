import { Duration, Effect, Layer } from "effect"
import type { Durable } from "effect-flows/durable"
import type { Entry } from "../../../src/durable/record/entries.ts"
import { startEagerRunner } from "../../../src/durable/runner/eager.ts"
import { checkRunner } from "../../../src/durable/runner/settings.ts"
import { makeMemoryStore } from "../../../src/durable/store/memory/store.ts"
import { Runs } from "../../../src/durable/store/store.ts"

/** One store in memory that outlives its runners. */
export const deploys = () => {
  const store = makeMemoryStore()
  return {
    store,
    /** Runs `effect` beside a runner of `flow`, which then stops as in a crash. */
    on: <A, E, R, R2>(flow: Durable.Any<R2>, effect: Effect.Effect<A, E, R>) => {
      const runner = Effect.orDie(startEagerRunner(store, checkRunner("test", [flow], { shutdownGrace: 0 })))
      return Effect.provide(effect, Layer.effect(Runs, runner)) as Effect.Effect<A, E, Exclude<R | R2, Runs>>
    },
    /** Stores a run as the first release had left it. */
    released: Effect.fnUntraced(function* (id: string, input: string, entries: ReadonlyArray<Entry>) {
      const version = { name: id.split(":")[0]!, version: 1 }
      yield* store.create({ ...version, id, input, rules: 1, createdAt: 0 })
      const load = () => ({ places: 1, placesInUse: 1, runs: 1 })
      const member = {
        name: "released",
        versions: [version],
        standalone: "none",
        schedules: [],
        queues: [],
        onNewestVersion: Effect.succeed,
        load,
      } as const
      const session = yield* store.join({ ...member, failoverAfter: Duration.infinity, pollInterval: Duration.zero })
      let written = 0
      yield* session.admit(1, (claim) => {
        for (const entry of entries) session.append(claim, entry, () => written++)
        return { notify: () => {}, leave: Effect.void }
      })
      yield* Effect.repeat(Effect.yieldNow, { until: () => written === entries.length })
    }, Effect.scoped),
  }
}
