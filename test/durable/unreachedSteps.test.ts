// A replay may wait where the first execution did not, as for a cache that is cold on another runner.
import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, Queue, type Scope } from "effect"
import { Saga, Task, Workflow } from "effect-flows"
import { Durable, Runs } from "effect-flows/durable"
import { Simulation } from "effect-flows/testing"
import { type InMemory, inMemory, unrecordedWait } from "./support/inMemory.ts"
import { define, withLogs } from "./support/runners.ts"

type Action = Effect.Effect<unknown, unknown>

/** The other side. Each charge is held until it is released. */
class Bank {
  readonly held = new Set<string>()

  charge(name: string, answer: Action = Effect.void) {
    const action = Effect.andThen(
      Effect.sync(() => this.held.add(name)),
      answer,
    )
    const release = Effect.sync(() => this.held.delete(name))
    return Saga.step(name, Effect.asVoid(action), { compensate: release, compensateUnfinished: release })
  }
}

const test = (
  body: (tools: InMemory, bank: Bank) => Effect.gen.Return<void, unknown, Runs.Runs | Scope.Scope>,
): Effect.Effect<void, unknown> => withLogs(() => inMemory((tools) => Effect.gen(() => body(tools, new Bank()))))

const statusOf = (id: string) => Effect.map(Runs.await(id), ({ status }) => status)
const forever = Effect.callback<void>(() => {})

const stops = ["a cancellation", "a deadline", "a failure beside it"] as const
const ends = { "a cancellation": "Cancelled", "a deadline": "Failed", "a failure beside it": "Failed" }

/** Crashes while "pay" is in flight, or in the wait before it. Has the replay stopped, and gives the status. */
const stopReplay = Effect.fnUntraced(function* (
  { runner }: InMemory,
  bank: Bank,
  stop: (typeof stops)[number],
  waits: readonly [first: Action, replay: Action],
) {
  const order = (wait: Action, beside: Action) => {
    const pay = Workflow.make("then", Effect.andThen(wait, bank.charge("pay", Effect.never)))
    const both = Workflow.parallel("both", [Workflow.timeout(pay, "1 hour"), Task.make("beside", beside)])
    return define("order", () => Saga.make("s", [bank.charge("deposit"), both]))
  }
  const first = order(waits[0], Effect.never)
  const crash = yield* runner([first])
  const id = yield* Effect.tap(Durable.start(first, "a"), Effect.delay(crash, 1000))
  if (stop === "a deadline") yield* Effect.sleep("2 hours")
  yield* runner([order(waits[1], stop === "a failure beside it" ? Effect.fail("down") : Effect.never)])
  if (stop === "a cancellation") yield* Effect.delay(Runs.cancel(id), 50)
  return yield* statusOf(id)
})

describe.each(stops)("when %s stops a replay that waits", (stop) => {
  it.effect("the step that was in flight is undone", () =>
    test(function* (tools, bank) {
      const twoWaits = Effect.andThen(unrecordedWait(100), unrecordedWait(100))
      const status = yield* stopReplay(tools, bank, stop, [Effect.void, twoWaits])
      expect([status, ...bank.held]).toEqual([ends[stop]])
    }),
  )

  it.effect("the step that was in flight is undone after a backoff", () =>
    test(function* (tools, bank) {
      const backoff = Effect.all([unrecordedWait(100), Effect.sleep(200), unrecordedWait(100)])
      const status = yield* stopReplay(tools, bank, stop, [Effect.void, backoff])
      expect([status, ...bank.held]).toEqual([ends[stop]])
    }),
  )

  it.effect("a sleep that the first execution had too is cut short", () =>
    test(function* (tools, bank) {
      const status = yield* stopReplay(tools, bank, stop, [Effect.sleep(9000), Effect.sleep(9000)])
      expect([status, ...bank.held]).toEqual([ends[stop]])
      expect((yield* Runs.get("order:a")).completedAt!.epochMilliseconds % 3_600_000).toBeLessThan(2000)
    }),
  )

  it.effect("the run is reported if the wait does not end", () =>
    test(function* (tools, bank) {
      const status = yield* stopReplay(tools, bank, stop, [Effect.void, forever])
      expect([status, ...bank.held]).toEqual(["RollbackIncomplete", "pay"])
      expect((yield* Runs.get("order:a")).failures[0]!.message).toContain('the outcome of "s/both/then" is unknown')
    }),
  )

  it.effect("the run rolls back at once if the first execution waited there too", () =>
    test(function* (tools, bank) {
      const status = yield* stopReplay(tools, bank, stop, [forever, forever])
      expect([status, ...bank.held]).toEqual([ends[stop]])
      expect((yield* Runs.get("order:a")).completedAt!.epochMilliseconds % 3_600_000).toBeLessThan(2000)
    }),
  )
})

describe("a step that was in flight at a crash", () => {
  const order = (bank: Bank, wait: Action, answer: Action) =>
    define("order", () => Saga.make("s", Effect.andThen(wait, bank.charge("pay", answer))))

  it.effect.each([100, 60_000])("is undone if it is refused after a new wait of %i ms", (millis) =>
    test(function* ({ runner }, bank) {
      const first = order(bank, Effect.void, Effect.never)
      const crash = yield* runner([first])
      const id = yield* Effect.tap(Durable.start(first, "a"), Effect.delay(crash, 1000))
      yield* runner([order(bank, unrecordedWait(millis), Effect.fail("refused"))])
      expect([yield* statusOf(id), ...bank.held]).toEqual(["Failed"])
    }),
  )

  it.effect("is undone if only the execution that began it did not wait", () =>
    test(function* ({ runner }, bank) {
      const id = yield* Durable.start(order(bank, forever, Effect.never), "a")
      for (const wait of [forever, Effect.void]) {
        yield* Effect.delay(yield* runner([order(bank, wait, Effect.never)]), 1000)
      }
      yield* Effect.andThen(Runs.cancel(id), runner([order(bank, unrecordedWait(100), Effect.never)]))
      expect([yield* statusOf(id), ...bank.held]).toEqual(["Cancelled"])
    }),
  )
})

describe("a recorded cancellation", () => {
  const steps = {
    "was in flight": (_: Action, undo: Action, isFirst: boolean) =>
      Saga.step("pay", isFirst ? Effect.never : Effect.void, { compensate: undo }),
    "had completed": (hang: Action, undo: Action) =>
      Saga.step("pay", Effect.sleep(200), { compensate: Effect.andThen(hang, undo) }),
    "was interrupted": (hang: Action, undo: Action) =>
      Saga.step("pay", Effect.never, { compensateUnfinished: Effect.andThen(hang, undo) }),
  }

  it.effect.each(Object.keys(steps) as Array<keyof typeof steps>)("waits for the step that %s", (state) =>
    test(function* ({ runner }, { held }) {
      const refund = Effect.sync(() => held.delete("pay"))
      const order = (wait: Action, isFirst: boolean) => {
        const pay = steps[state](isFirst ? Effect.never : Effect.void, refund, isFirst)
        return define("order", () => Saga.make("s", Effect.andThen(wait, pay)))
      }
      const first = order(Effect.void, true)
      const crash = yield* runner([first])
      const id = yield* Durable.start(first, "a")
      held.add("pay")
      yield* Effect.all([Effect.delay(Runs.cancel(id), 100), Effect.delay(crash, 1000)])
      yield* runner([order(unrecordedWait(100), false)])
      expect([yield* statusOf(id), ...held]).toEqual(["Cancelled"])
      expect(yield* Runs.verify(order(Effect.sleep(100), false), { id })).toEqual([{ id, problem: undefined }])
    }),
  )
})

it.effect(
  "the attempts of a hedged saga keep their keys when a replay does not wait where the first execution did",
  () =>
    test(function* ({ runner }, { held }) {
      const isSecond = Effect.map(Workflow.currentStep, (step) =>
        String(step.valueOrUndefined?.path).includes("hedge2"),
      )
      const order = (wait: Action, ship: Action) => {
        const charge = Effect.tap(Saga.idempotencyKey, (key) => Effect.sync(() => held.add(key)))
        const pay = Saga.step("pay", charge, { compensate: (key) => Effect.sync(() => held.delete(key)) })
        const attempt = Effect.gen(function* () {
          const isFirst = !(yield* isSecond)
          if (isFirst) yield* wait
          return yield* Effect.tap(pay, Task.make("ship", isFirst ? Effect.never : ship))
        })
        return define("order", () => Workflow.hedge(Saga.make("s", attempt), { delay: 5 }))
      }
      const first = order(forever, Effect.never)
      const crash = yield* runner([first])
      const id = yield* Effect.tap(Durable.start(first, "a"), Effect.delay(crash, 1000))
      yield* runner([order(Effect.void, Effect.sleep(100))])
      const key = yield* Durable.await(first, id)
      expect([...held]).toEqual([key])
    }),
)

it.effect("the notes of many branches that wait grow with their number alone", () =>
  test(function* ({ commits, runner }) {
    const branch = (index: number) =>
      Workflow.make("item", Effect.andThen(unrecordedWait(20 + index), Task.make("work", Effect.void)))
    const items = [...Array(50).keys()]
    const flow = define("wide", () => Workflow.forEach("all", items, branch, { concurrency: "unbounded" }))
    yield* Effect.andThen(runner([flow]), Durable.run(flow, "a"))
    const noted = commits.flatMap(({ entry }) => (entry?.kind === "Unrecorded" ? entry.data.match(/item/g)! : []))
    expect(noted).toHaveLength(100)
  }),
)

it.effect("an Effect.timeout around a new wait and a finished task does not end first", () =>
  test(function* ({ runner }) {
    const flow = (wait: Action) => {
      const limited = Effect.timeout(Effect.andThen(wait, Task.make("work", Effect.void)), 50)
      return define("limit", () => Effect.andThen(limited, Task.delay("1 day")))
    }
    const crash = yield* runner([flow(Effect.void)])
    const id = yield* Effect.tap(Durable.start(flow(Effect.void), "a"), Effect.delay(crash, 1000))
    yield* runner([flow(unrecordedWait(100))])
    expect(yield* statusOf(id)).toBe("Success")
  }),
)

describe("a branch that waits for another", () => {
  const coupled = Effect.gen(function* () {
    const ready = yield* Deferred.make<void>()
    const slow = Effect.forEach([1, 2, 3], (index) => Task.make(`slow ${index}`, Effect.sleep(100)))
    const opening = Effect.andThen(slow, Deferred.succeed(ready, undefined))
    yield* Effect.all([Deferred.await(ready), opening], { concurrency: 2 })
  })

  it.effect("holds up no replay, and is noted once, where quick promises are not noted", () =>
    test(function* ({ commits, runner }) {
      const quick = (index: number) => Effect.andThen(unrecordedWait(1), Task.make(`quick ${index}`, Effect.void))
      const flow = define("coupled", () => Effect.andThen(Effect.forEach([1, 2, 3], quick), coupled))
      const crash = yield* runner([flow])
      const id = yield* Effect.tap(Durable.start(flow, "a"), Effect.delay(crash, 250))
      yield* runner([flow])
      expect((yield* Runs.await(id)).completedAt!.epochMilliseconds).toBeLessThan(1000)
      expect(commits.filter(({ entry }) => entry?.kind === "Unrecorded")).toHaveLength(1)
    }),
  )

  it.effect("holds up no run that has just woken, or started afresh", () =>
    test(function* ({ runner }) {
      const flow = define("coupled", (key) =>
        key === "again" ? coupled : Effect.all([Task.delay(5000), coupled, Durable.continueWith("again")]),
      )
      const id = yield* Effect.andThen(runner([flow]), Durable.start(flow, "a"))
      expect((yield* Runs.await(id)).completedAt!.epochMilliseconds).toBe(5600)
    }),
  )
})

describe("a branch whose promise is quicker in a replay, and that then waits for another twice", () => {
  it.effect.each([0, 5])("holds up no wake-up, if it takes %i ms", (millis) =>
    test(function* ({ runner }, bank) {
      let passes = 0
      const load = Effect.suspend(() =>
        ++passes === 1 ? unrecordedWait(50) : millis ? unrecordedWait(millis) : Effect.void,
      )
      const flow = define("fan", () =>
        Effect.gen(function* () {
          const ready = yield* Deferred.make<void>()
          const waiting = Effect.andThen(
            load,
            Effect.all([Deferred.await(ready), Deferred.await(ready)], { concurrency: 2 }),
          )
          const quick = Effect.suspend(() => (passes === 1 ? Effect.void : unrecordedWait(10)))
          const steps = Effect.all([quick, bank.charge("a", Effect.sleep(10)), bank.charge("b", Effect.sleep(90))])
          yield* Saga.make("s", Effect.raceFirst(waiting, steps))
          yield* Task.delay(60_000)
        }),
      )
      const run = yield* Effect.flatMap(Effect.andThen(runner([flow]), Durable.start(flow, "a")), Runs.await)
      expect([run.status, passes, run.completedAt!.epochMilliseconds < 61_000]).toEqual(["Success", 2, true])
    }),
  )
})

describe("a sound saga that crashes at any commit, also before its wait is noted, succeeds and stands still once", () => {
  const pay = (name: string) => Saga.step(name, Effect.sleep(20), { compensate: Effect.void })
  const late = (millis: number) => Effect.andThen(Effect.sleep(millis), Effect.fail("late"))
  const bodies: Record<string, Effect.Effect<unknown, unknown, Saga.Saga>> = {
    "a Deferred that loses a race": Effect.flatMap(Deferred.make(), (abort) =>
      Effect.raceFirst(Deferred.await(abort), pay("a")),
    ),
    "a fiber that reads a Queue": Effect.gen(function* () {
      const queue = yield* Queue.unbounded<string>()
      yield* Effect.forkChild(Effect.forever(Queue.take(queue)))
      yield* Effect.all([pay("a"), Queue.offer(queue, "a"), pay("b")])
    }),
    "a sleep that begins before the step that it races": Effect.raceFirst(late(5000), pay("a")),
    "a sleep that races a shorter one": Effect.raceFirst(late(5000), Effect.sleep(10)),
  }

  it.effect.each(Object.keys(bodies))("with %s", (name) =>
    Simulation.explore(
      () => {
        const flow = define("order", () => Effect.andThen(Saga.make("s", bodies[name]!), Task.delay("1 minute")))
        const workflow = Effect.timeout(Durable.run(flow, "a"), 75_000)
        return { durable: [flow], workflow, invariant: ({ exit }) => exit._tag === "Success" || String(exit) }
      },
      { faults: ["crash"], maxFaults: 1, orderings: 1 },
    ),
  )
})

describe("the retry of a run whose new wait was cut off", () => {
  const endsNextTime = () => {
    let replays = 0
    return Effect.suspend(() => (++replays === 1 ? forever : unrecordedWait(100)))
  }

  it.effect.each(["a cancellation", "a deadline"] as const)("by %s undoes the step behind it", (stop) =>
    test(function* (tools, bank) {
      expect(yield* stopReplay(tools, bank, stop, [Effect.void, endsNextTime()])).toBe("RollbackIncomplete")
      yield* Runs.retry("order:a")
      expect([yield* statusOf("order:a"), ...bank.held]).toEqual([ends[stop]])
    }),
  )

  it.effect("names the step behind it, if that cannot be undone", () =>
    test(function* ({ runner }) {
      const pay = Saga.step("pay", Effect.never, { compensate: Effect.void })
      const order = (wait: Action) => define("order", () => Saga.make("s", Effect.andThen(wait, pay)))
      const crash = yield* runner([order(Effect.void)])
      const id = yield* Effect.tap(Durable.start(order(Effect.void), "a"), Effect.delay(crash, 1000))
      yield* Effect.all([Runs.cancel(id), runner([order(endsNextTime())]), Runs.await(id), Runs.retry(id)])
      const { failures, status } = yield* Runs.await(id)
      expect(status).toBe("RollbackIncomplete")
      expect(failures[0]!.message).toContain('the outcome of "s/pay" is unknown')
    }),
  )
})

describe("a saga that had completed beside the failure of a run that is retried", () => {
  const retryAndCancel = Effect.fnUntraced(function* ({ runner }: InMemory, bank: Bank, wait: Action) {
    const order = (between: Action) => {
      const second = Workflow.make("then", Effect.andThen(between, bank.charge("second")))
      const saga = Saga.make("s", [bank.charge("first", Effect.sleep(10)), Task.delay(10), second])
      const failing = Task.make("fail", Effect.fail("down"))
      return define("order", () =>
        Effect.flatMap(Effect.all([Effect.exit(failing), saga], { concurrency: 2 }), ([exit]) => exit),
      )
    }
    const first = order(Effect.void)
    const stop = yield* runner([first])
    const id = yield* Effect.tap(Durable.start(first, "a"), Runs.await)
    yield* Effect.all([stop, Runs.retry(id), Runs.cancel(id), runner([order(wait)])])
    return [yield* statusOf(id), ...bank.held]
  })

  it.effect("is not half undone by a cancellation", () =>
    test(function* (tools, bank) {
      expect(yield* retryAndCancel(tools, bank, Effect.void)).toEqual(["Cancelled", "first", "second"])
    }),
  )

  it.effect("is reported if the cancellation comes during a wait between its steps", () =>
    test(function* (tools, bank) {
      expect(yield* retryAndCancel(tools, bank, forever)).toEqual(["RollbackIncomplete", "second"])
    }),
  )
})
