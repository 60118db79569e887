// A replay may wait where the execution that stored a child did not, as for a cache that is cold on another runner.
import { expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Saga, Task, Workflow } from "effect-flows"
import { Durable, Runs, Signal } from "effect-flows/durable"
import { startRunner } from "../../src/durable/runner/runner.ts"
import { checkRunner } from "../../src/durable/runner/settings.ts"
import { type Commit, makeMemoryStore } from "../../src/durable/store/memory/store.ts"
import { Runs as Store } from "../../src/durable/store/store.ts"
import { inVirtualTime, unrecordedWait } from "./support/inMemory.ts"
import { define, withLogs } from "./support/runners.ts"

const Never = Signal.make("never", Schema.Null)

const crashes: Record<string, (commit: Commit) => boolean> = {
  "before it has noted the child": ({ operation, runner }) => operation === "create" && runner !== undefined,
  "after it has noted the child": ({ entry }) => entry?.kind === "Spawned",
}

const cases = Object.keys(crashes).flatMap((crash) =>
  (["cancellation", "deadline"] as const).flatMap((stop) =>
    (["every execution", "the replay"] as const).map((waitIn) => ({ crash, stop, waitIn })),
  ),
)

it.effect.each(cases)("a $stop reaches the child of a parent that crashed $crash, with a wait in $waitIn", (given) => {
  const log: Array<string> = []
  const act = (text: string) =>
    Task.make(
      text,
      Effect.sync(() => void log.push(text)),
    )
  const store = makeMemoryStore((commit, moment) => {
    if (moment === "after" && crashes[given.crash]!(commit)) store.lose("first")
  })
  const runner = (name: string, workflow: Durable.Any<Runs.Runs>) =>
    startRunner(store, checkRunner("test", [workflow], { name, shutdownGrace: 0 }))

  const Ship = define("ship", () =>
    Saga.make("ship", [Saga.step("pack", act("pack"), { compensate: act("unpack") }), Signal.wait(Never)]),
  )
  const order = (wait: Effect.Effect<void>) =>
    define("order", () =>
      Saga.make("order", [
        Saga.step("charge", act("charge"), { compensate: act("refund") }),
        Workflow.timeout(Workflow.make("send", Effect.andThen(wait, Durable.child(Ship, "a"))), "1 hour"),
      ]),
    )

  return Effect.gen(function* () {
    const first = order(given.waitIn === "the replay" ? Effect.void : unrecordedWait(100))
    yield* Effect.all([runner("first", first), runner("shipper", Ship)])
    const id = yield* Durable.start(first, "1")
    yield* Effect.sleep(given.stop === "deadline" ? "2 hours" : "1 second")
    yield* runner("second", order(unrecordedWait(100)))
    if (given.stop === "cancellation") yield* Effect.delay(Runs.cancel(id), 50)
    const { children, status } = yield* Runs.await(id)
    expect(status).toBe(given.stop === "deadline" ? "Failed" : "Cancelled")
    expect(children.map((child) => child.status)).toEqual(["Cancelled"])
    expect(log).toEqual(["charge", "pack", "unpack", "refund"])
  }).pipe(Effect.provideService(Store, store), Effect.scoped, (test) => withLogs(() => inVirtualTime(test)))
})
