import { describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Scheduler, Stream } from "effect"
import { Saga, Task, Workflow } from "effect-flows"
import { causeOf, defectsOf, errorsOf, journal, timed, valueOf } from "../support/runs.ts"

const source = (length: number) => {
  const state = { pulled: 0, closed: false }
  function* items() {
    try {
      while (state.pulled < length) yield state.pulled++
    } finally {
      state.closed = true
    }
  }
  return { state, items }
}

describe.each([
  ["an iterator", (items: () => Iterable<number>) => Effect.sync(items)],
  [
    "a Stream",
    (items: () => Generator<number>) =>
      Stream.unwrap(
        Effect.map(
          Effect.acquireRelease(Effect.sync(items), (iterator) => Effect.sync(() => iterator.return(undefined))),
          (iterator) => Stream.fromIteratorSucceed(iterator, 1),
        ),
      ),
  ],
])("forEach over %s", (_, from) => {
  it.effect.each([1, 10])("pulls a small window, and closes the source after a failure (%i at a time)", (concurrency) =>
    Effect.gen(function* () {
      const { items, state } = source(1_000_000)
      const body = (item: number) => Task.make("work", Effect.delay(item === 100 ? Effect.fail("bad") : Effect.void, 1))
      const { exit } = yield* timed(Workflow.forEach("items", from(items), body, { concurrency, discard: true }))
      expect(Workflow.failedStep(causeOf(exit))).toBe("items[100]/work")
      expect(state.pulled).toBeLessThanOrEqual(100 + concurrency)
      expect(state.closed).toBe(true)
    }),
  )

  it.effect.each([1, 3, "unbounded"] as const)("keeps the order of the items and the limit (%s)", (concurrency) =>
    Effect.gen(function* () {
      let [running, most] = [0, 0]
      const body = Effect.fnUntraced(function* (item: number, index: number) {
        most = Math.max(most, ++running)
        yield* Effect.sleep(10 - item)
        running--
        return item * 10 + index
      })
      const { exit } = yield* timed(Workflow.forEach("items", from(source(6).items), body, { concurrency }))
      expect([valueOf(exit), most]).toEqual([[0, 11, 22, 33, 44, 55], concurrency === "unbounded" ? 6 : concurrency])
    }),
  )

  it.effect.each([1, 3])("without failFast runs every item and lists the failures in order (%i)", (concurrency) =>
    Effect.gen(function* () {
      const body = (item: number) => Effect.delay(item % 2 === 0 ? Effect.void : Effect.fail(item), 10 - item)
      const { exit } = yield* timed(
        Workflow.forEach("items", from(source(6).items), body, { concurrency, failFast: false }),
      )
      expect(errorsOf(exit)).toEqual([1, 3, 5])
    }),
  )

  it.effect("closes the source when interrupted", () =>
    Effect.gen(function* () {
      const { items, state } = source(100)
      const fiber = yield* Effect.forkChild(
        Workflow.forEach("items", from(items), () => Effect.never, { concurrency: 2 }),
      )
      yield* Effect.repeat(Effect.yieldNow, { until: () => state.pulled >= 2 })
      yield* Fiber.interrupt(fiber)
      expect(state).toEqual({ pulled: 2, closed: true })
    }),
  )
})

describe("forEach", () => {
  it.effect("fails with a Stream's own error, and stops a pull that is waiting when an item fails", () =>
    Effect.gen(function* () {
      const broken = Stream.concat(Stream.make(1), Stream.fail("source"))
      expect(errorsOf(yield* Effect.exit(Workflow.forEach("f", broken, Effect.succeed)))).toEqual(["source"])
      const stalled = Stream.concat(Stream.make(1), Stream.never)
      const { exit } = yield* timed(
        Workflow.forEach("f", stalled, () => Effect.delay(Effect.fail("item"), 5), { concurrency: 2 }),
      )
      expect(errorsOf(exit)).toEqual(["item"])
    }),
  )

  it.effect("keeps a Stream's resources open until the last item has ended", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const items = Stream.unwrap(
        Effect.as(
          Effect.addFinalizer(() => note("closed")),
          Stream.make(1, 2),
        ),
      )
      yield* timed(Workflow.forEach("f", items, (item) => Effect.delay(note(`item ${item}`), item), { concurrency: 5 }))
      expect(entries).toEqual(["item 1", "item 2", "closed"])
    }),
  )

  it.effect.each([7, 9, 12, 17, 30, 64])("loses no item of a Stream, wherever its fibers yield (%i)", (operations) =>
    Effect.gen(function* () {
      const items = Stream.rechunk(Stream.range(0, 199), 4)
      const body = (item: number) => (item % 3 === 0 ? Effect.as(Effect.yieldNow, item) : Effect.succeed(item))
      for (const concurrency of [2, 3, 5]) {
        const results = yield* Workflow.forEach("f", items, body, { concurrency })
        expect(results).toEqual(Array.from({ length: 200 }, (_, index) => index))
      }
    }).pipe(Effect.provideService(Scheduler.MaxOpsBeforeYield, operations)),
  )

  it.effect("refuses to run again over an iterator that it has read", () =>
    Effect.gen(function* () {
      const workflow = Workflow.retry(Workflow.forEach("f", source(3).items(), Effect.fail), { times: 1 })
      expect(String(defectsOf(yield* Effect.exit(workflow)))).toContain("read already")
    }),
  )

  it.effect("finishes when limits are nested", () =>
    Effect.gen(function* () {
      const row = (x: number) =>
        Workflow.forEach("row", [1, 2, 3], (y) => Effect.delay(Effect.succeed(x * y), 1), { concurrency: 2 })
      const { exit } = yield* timed(Workflow.forEach("rows", new Set([1, 2, 3]), row, { concurrency: 2 }))
      expect(valueOf(exit).flat()).toEqual([1, 2, 3, 2, 4, 6, 3, 6, 9])
    }),
  )

  it.effect("repeat counts from 0, and gives nothing with discard", () =>
    Effect.gen(function* () {
      expect(yield* Workflow.repeat("r", 3, Effect.succeed)).toEqual([0, 1, 2])
      expect(yield* Workflow.repeat("r", 0, Effect.succeed)).toEqual([])
      expect(yield* Workflow.repeat("r", 3, Effect.succeed, { discard: true })).toBeUndefined()
    }),
  )
})

describe("100,000 steps or levels overflow no stack", () => {
  const size = 100_000
  type Any = Effect.Effect<unknown, unknown>

  it.effect("in a row and side by side", () =>
    Effect.gen(function* () {
      const steps = Array.from({ length: size }, (_, index) => Task.make("t", Effect.as(Effect.yieldNow, index)))
      expect((yield* Workflow.sequence("s", steps)).at(-1)).toBe(size - 1)
      expect((yield* Workflow.parallel("p", steps)).at(-1)).toBe(size - 1)
    }),
  )

  const levels: Record<string, (inner: Any) => Any> = {
    sequence: (inner) => Workflow.sequence("s", [inner]),
    parallel: (inner) => Workflow.parallel("p", [inner]),
    timeout: (inner) => Workflow.timeout(inner, "1 hour"),
    fallback: (inner) => Workflow.fallback(inner, Effect.fail),
    saga: (inner) => Saga.make("g", [inner]),
  }

  it.live.each(Object.keys(levels))("nested in %s: to a failure, and to an interruption", (kind) =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      let innermost: Any = Effect.andThen(Effect.yieldNow, Effect.fail("deep"))
      let workflow: Any = Task.make(
        "t",
        Effect.suspend(() => innermost),
      )
      for (let level = 0; level < size; level++) workflow = levels[kind]!(workflow)
      expect(errorsOf(yield* Effect.exit(workflow))).toEqual(["deep"])

      innermost = Effect.onInterrupt(Effect.andThen(note("reached"), Effect.never), () => note("stopped"))
      const fiber = yield* Effect.forkChild(workflow)
      yield* Effect.repeat(Effect.yieldNow, { until: () => entries.length > 0 })
      yield* Fiber.interrupt(fiber)
      expect(entries).toEqual(["reached", "stopped"])
    }),
  )
})
