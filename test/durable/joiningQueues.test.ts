// Runs that move from a version with no queue to one that has a queue.
import { expect } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Durable, Runs, Signal } from "effect-flows/durable"
import { onBothStores } from "./support/bothStores.ts"
import { eventually, reaches } from "./support/runners.ts"

const Go = Signal.make("go", Schema.Null)

const job = <A, E, R>(
  version: number,
  queue: Durable.QueueOptions<string> | undefined,
  workflow: (input: string) => Effect.Effect<A, E, R>,
) => Durable.make({ name: "job", version, input: Schema.String, idempotencyKey: String, queue, workflow })

/** The key of an input is its first letter. */
const lock = { key: (input: string) => input[0]!, perKey: 1 }

const waitsBehind = (id: string, holder: string) =>
  eventually(Effect.map(Runs.get(id), ({ waitingFor }) => waitingFor[0]?.queue?.heldBy[0]?.id === holder))

onBothStores({
  *"an upgraded run waits for a slot, whatever its status, and replaces no other"({ act, log, runner }) {
    const body = (version: number) => (input: string) => {
      if (input === "a-failed" && version === 1) return Effect.fail("down")
      return Effect.andThen(Signal.wait(Go), act(input))
    }
    const [One, Two] = [job(1, undefined, body(1)), job(2, { ...lock, whenBusy: "replace" }, body(2))]
    const stop = yield* runner([One])
    const [asleep, failed] = [yield* Durable.start(One, "a-asleep"), yield* Durable.start(One, "a-failed")]
    yield* Effect.all([reaches(asleep, "Waiting"), reaches(failed, "Failed"), stop, runner([Two])])
    const [pending, holder] = [yield* Durable.start(One, "a-pending"), yield* Durable.start(Two, "a-holder")]
    yield* reaches(holder, "Waiting")
    const moved = [asleep, failed, pending]
    for (const id of moved) yield* Runs.upgrade(id, Two)
    yield* Runs.retry(failed)
    for (const id of moved) yield* Signal.send(Go, id, null)
    yield* Effect.raceFirst(
      Effect.forEach(moved, (id) => waitsBehind(id, holder)),
      eventually(() => log.length > 0),
    )
    yield* Signal.send(Go, holder, null)
    yield* Effect.forEach([holder, ...moved], (id) => Durable.await(Two, id))
    expect(log).toEqual(["a-holder", "a-asleep", "a-failed", "a-pending"])
  },

  *"a run that continues on a version with a queue waits for a slot, by the key of its new input"({
    act,
    log,
    runner,
  }) {
    const One = job(1, undefined, () => Durable.continueWith("a2"))
    const Two = job(2, lock, (input) => Effect.andThen(input === "a1" ? Signal.wait(Go) : Effect.void, act(input)))
    yield* runner([One, Two])
    yield* reaches(yield* Durable.start(Two, "a1"), "Waiting")
    const id = yield* Durable.start(One, "b")
    yield* Effect.raceFirst(waitsBehind(id, "job:a1"), Runs.await(id))
    yield* Effect.andThen(Signal.send(Go, "job:a1", null), Effect.all([Runs.await("job:a1"), Runs.await(id)]))
    expect(log).toEqual(["a1", "a2"])
  },

  *"a run that continues where it has no valid key is stuck, and goes on once the key is mended"({ act, log, runner }) {
    const One = job(1, undefined, () => Effect.andThen(act("first"), Durable.continueWith("a2")))
    const stop = yield* runner([One, job(2, { key: () => "\0" }, act)])
    const stuck = yield* Effect.flip(Durable.run(One, "b"))
    expect([stuck._tag, log]).toEqual(["RunStuck", ["first"]])
    expect(stuck.message).toContain("the queue of version 2: its key must be")
    yield* Effect.all([stop, Runs.retry("job:b"), runner([One, job(2, lock, act)])])
    const { status, version } = yield* Runs.await("job:b")
    expect([status, version, log]).toEqual(["Success", 2, ["first", "a2"]])
  },

  *"a runner of the version with no queue gives out no slots"({ act, log, runner }) {
    const body = (input: string) => Effect.andThen(act(input), Signal.wait(Go))
    const [One, Two] = [job(1, undefined, body), job(2, lock, body)]
    const ids = [yield* Durable.start(Two, "a1"), yield* Durable.start(Two, "a2")]
    yield* runner([One])
    yield* reaches(yield* Durable.start(One, "b"), "Waiting")
    yield* Effect.andThen(runner([Two]), reaches(ids[0]!, "Waiting"))
    yield* Effect.raceFirst(waitsBehind(ids[1]!, ids[0]!), reaches(ids[1]!, "Waiting"))
    expect(log).toEqual(["b", "a1"])
  },

  *"an upgrade is refused if the run has no key, or would share a slot with its own child"({ runner }) {
    const body = (input: string): Effect.Effect<unknown, unknown, Durable.DurableRun> =>
      input === "a1" ? Durable.child(One, "a2", { id: "leaf" }) : Signal.wait(Go)
    const One: Durable.Durable<string, unknown, unknown> = job(1, undefined, body)
    const refusal = (id: string, queue: Durable.QueueOptions<string>) =>
      Effect.map(Effect.flip(Runs.upgrade(id, job(2, queue, body))), ({ message }) => message)
    yield* runner([One])
    const id = yield* Durable.start(One, "a1")
    yield* Effect.all([reaches(id, "Waiting"), reaches("leaf", "Waiting")])
    expect(yield* refusal(id, { key: () => "\0" })).toContain("its key must be")
    yield* Runs.upgrade("leaf", job(2, lock, body))
    expect(yield* refusal(id, lock)).toContain('the slot of run "leaf"')
    expect((yield* Runs.get(id)).version).toBe(1)
  },
})
