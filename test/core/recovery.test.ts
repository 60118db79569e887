import { describe, expect, it } from "@effect/vitest"
import { Cause, Clock, Deferred, Effect, Exit, Fiber, Schedule } from "effect"
import { TestClock } from "effect/testing"
import { Backoff, Task, Workflow } from "effect-flows"
import { Boom, defectsOf, errorsOf, journal, timed, valueOf } from "../support/runs.ts"

/** A task that fails with `Boom` the first `failures` times, and the times at which it ran. */
const flaky = (failures: number) => {
  const times: Array<number> = []
  const effect = Effect.flatMap(Clock.currentTimeMillis, (now) =>
    times.push(now) > failures ? Effect.succeed("done") : Effect.fail(new Boom({ code: times.length })),
  )
  return { times, task: Task.make("flaky", effect) }
}

describe("retry", () => {
  it.effect("counts retries, not runs, and fails with the last error", () =>
    Effect.gen(function* () {
      const result = yield* Workflow.execute(Workflow.retry(flaky(9).task, { times: 3 }))
      expect([errorsOf(result.exit), result.failedStep]).toEqual([[new Boom({ code: 4 })], "flaky@4"])
      expect(yield* flaky(3).task.pipe(Workflow.retry({ times: 3 }))).toBe("done")
    }),
  )

  it.effect("follows a Schedule, alone or until the count runs out", () =>
    Effect.gen(function* () {
      const [limited, alone] = [flaky(9), flaky(9)]
      yield* timed(Workflow.retry(limited.task, { times: 3, schedule: Backoff.exponential(100) }))
      yield* timed(Workflow.retry(alone.task, Schedule.recurs(2)))
      expect([limited.times, alone.times.length]).toEqual([[0, 100, 300, 700], 3])
    }),
  )

  it.effect("starts its Schedule afresh on each run", () =>
    Effect.gen(function* () {
      const { task, times } = flaky(99)
      const workflow = Effect.exit(Workflow.retry(task, Schedule.recurs(1)))
      yield* Effect.all([workflow, workflow])
      expect(times).toHaveLength(4)
    }),
  )

  it.effect("does not retry a permanent error raised inside parallel, inside a sub-workflow", () =>
    Effect.gen(function* () {
      const { task, times } = flaky(9)
      const nested = Workflow.sequence("sub", [
        Workflow.parallel("p", [Effect.fail(new Boom({ code: 503 })), task], { failFast: false }),
      ])
      const exit = yield* Effect.exit(
        Workflow.retry(nested, { times: 5, while: (error) => Effect.succeed(error.code > 500) }),
      )
      expect([times.length, errorsOf(exit).map((error) => error.code)]).toEqual([1, [503, 1]])
    }),
  )

  it.effect("does not retry a defect", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const exit = yield* Effect.exit(Workflow.retry(Effect.andThen(note("ran"), Effect.die("bug")), { times: 3 }))
      expect([entries, defectsOf(exit)]).toEqual([["ran"], ["bug"]])
    }),
  )

  it.effect("cancelled during a backoff, makes no further attempt and does not fall back", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const { task, times } = flaky(9)
      const fiber = yield* task.pipe(
        Workflow.retry(Backoff.constant("1 hour")),
        Workflow.fallback(note("fallback")),
        Effect.forkChild,
      )
      yield* TestClock.adjust("1 minute")
      yield* Fiber.interrupt(fiber)
      yield* TestClock.adjust("2 hours")
      expect([times.length, entries]).toEqual([1, []])
    }),
  )

  it.effect("cancelled at the instant that an attempt fails, does the same", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const cancelAndFail = Effect.withFiber((fiber) => (fiber.interruptUnsafe(), Effect.fail("x")))
      const workflow = Effect.andThen(note("ran"), cancelAndFail).pipe(
        Workflow.retry({ times: 3 }),
        Workflow.fallback(note("fallback")),
      )
      const exit = yield* Effect.flatMap(Effect.forkChild(workflow), Fiber.await)
      expect([entries, Exit.hasInterrupts(exit)]).toEqual([["ran"], true])
    }),
  )
})

describe("timeout", () => {
  it.effect("stops the work, waits for its clean-up, and names the step and the limit", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const slow = Task.make(
        "slow",
        Effect.onInterrupt(Effect.delay(note("finished"), 500), () => Effect.delay(note("stopped"), 5)),
      )
      const { elapsed, exit } = yield* timed(Workflow.sequence("s", [Workflow.timeout(slow, 50)]))
      const [error] = errorsOf(exit)
      expect([entries, elapsed, Cause.isTimeoutError(error)]).toEqual([["stopped"], 55, true])
      expect(error!.message).toBe('Step "s/slow" timed out after 50ms')
    }),
  )

  it.live("on the real clock fires, and leaves no timer behind however the step ends", () =>
    Effect.gen(function* () {
      const timers = () => process.getActiveResourcesInfo().filter((resource) => resource === "Timeout").length
      expect((yield* Effect.flip(Workflow.timeout(Effect.never, 5)))._tag).toBe("TimeoutError")
      const before = timers()
      const gate = yield* Deferred.make<void>()
      const start = (effect: Effect.Effect<void, string>) =>
        Effect.forkChild(Workflow.timeout(effect, "1 hour"), { startImmediately: true })
      const waiting = yield* start(Effect.never)
      yield* start(Deferred.await(gate))
      yield* start(Effect.andThen(Deferred.await(gate), Effect.fail("x")))
      expect(timers()).toBe(before + 3)
      yield* Deferred.succeed(gate, undefined)
      yield* Fiber.interrupt(waiting)
      expect(timers()).toBe(before)
    }),
  )

  it.effect("passes on a result or an error that comes in time", () =>
    Effect.gen(function* () {
      expect(valueOf((yield* timed(Workflow.timeout(Effect.delay(Effect.succeed(1), 10), 50))).exit)).toBe(1)
      expect(errorsOf((yield* timed(Workflow.timeout(Effect.delay(Effect.fail("x"), 10), 50))).exit)).toEqual(["x"])
    }),
  )

  it.effect("of a task is for each attempt, and aborts only that attempt's signal", () =>
    Effect.gen(function* () {
      const signals = new Map<string, AbortSignal>()
      const healthyMayEnd = yield* Deferred.make<void>()
      let slowAttempts = 0
      const call = (name: string) =>
        Task.promise(
          name,
          (signal) => {
            signals.set(name === "slow" ? `slow ${++slowAttempts}` : name, signal)
            if (slowAttempts === 2) Deferred.doneUnsafe(healthyMayEnd, Effect.void)
            return name === "slow" && slowAttempts === 1
              ? new Promise<never>(() => {})
              : Effect.runPromise(Deferred.await(healthyMayEnd))
          },
          { timeout: name === "slow" ? 50 : 1000, retry: { times: 1 } },
        )
      const fiber = yield* Effect.forkChild(Workflow.parallel("p", [call("slow"), call("healthy")]))
      yield* TestClock.adjust(50)
      yield* Fiber.join(fiber)
      expect([...signals].map(([name, signal]) => [name, signal.aborted])).toEqual([
        ["slow 1", true],
        ["healthy", false],
        ["slow 2", false],
      ])
    }),
  )
})

describe("fallback", () => {
  it.effect("runs only after a typed error, and sees it", () =>
    Effect.gen(function* () {
      expect(yield* Workflow.fallback(flaky(0).task, Effect.succeed("other"))).toBe("done")
      expect(yield* flaky(1).task.pipe(Workflow.fallback((error) => Effect.succeed(error.code)))).toBe(1)
      expect(defectsOf(yield* Effect.exit(Workflow.fallback(Effect.die("bug"), Effect.void)))).toEqual(["bug"])
    }),
  )

  it.effect("fails with the fallback's error when both fail", () =>
    Effect.gen(function* () {
      const result = yield* Workflow.execute(
        Workflow.fallback(flaky(1).task, Task.make("backup", Effect.fail("second"))),
      )
      expect([errorsOf(result.exit), result.failedStep]).toEqual([["second"], "flaky@fallback/backup"])
    }),
  )
})

it.effect("through applies an operator and keeps the plan", () =>
  Effect.gen(function* () {
    const { task } = flaky(0)
    const mapped = task.pipe(Workflow.through(Effect.map((text) => text.length)))
    expect(mapped.plan).toBe(task.plan)
    expect(yield* mapped).toBe(4)
  }),
)

it.effect("Task.promise makes a rejection a typed error", () =>
  Effect.gen(function* () {
    const reject = () => Promise.reject(new Error("no"))
    expect((yield* Effect.flip(Task.promise("p", reject)))._tag).toBe("UnknownError")
    expect(yield* Effect.flip(Task.promise("p", reject, { catch: () => new Boom({ code: 1 }) }))).toEqual(
      new Boom({ code: 1 }),
    )
  }),
)
