// A replay may wait where the first execution did not, as for a cache that is cold on another runner.
import { describe, expect, it } from "@effect/vitest"
import { Deferred, Effect, type Scope } from "effect"
import { Saga, Task, Workflow } from "effect-flows"
import { Durable, Runs } from "effect-flows/durable"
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
