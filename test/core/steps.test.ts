import { assert, describe, expect, it } from "@effect/vitest"
import { Cause, Effect, Fiber, Option } from "effect"
import { Task, Workflow } from "effect-flows"
import { Boom, causeOf, defectsOf, errorsOf, journal, timed, valueOf } from "../support/runs.ts"

const after = <A, E>(millis: number, effect: Effect.Effect<A, E>) => Effect.delay(effect, millis)

describe("sequence", () => {
  it.effect("gives a tuple for an array and a record for a record", () =>
    Effect.gen(function* () {
      expect(yield* Workflow.sequence("s", [Effect.succeed(1), Task.make("b", Effect.succeed("b"))])).toEqual([1, "b"])
      expect(yield* Workflow.sequence("s", { a: Effect.succeed(1), b: Effect.succeed(2) })).toEqual({ a: 1, b: 2 })
      expect(yield* Workflow.sequence("s", [])).toEqual([])
    }),
  )

  it.effect("stops at the first failure, which keeps its type and names its step", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const inner = Workflow.sequence("inner", [Task.make("bad", new Boom({ code: 7 }))])
      const result = yield* Workflow.execute(Workflow.sequence("outer", [note("a"), inner, note("c")]))
      expect(entries).toEqual(["a"])
      expect(result).toMatchObject({ status: "Failed", failedStep: "outer/inner/bad" })
      expect(errorsOf(result.exit)).toEqual([new Boom({ code: 7 })])
      expect(Cause.pretty(causeOf(result.exit))).toContain("at step outer/inner/bad")
    }),
  )

  it.effect("treats __proto__ as any other key", () =>
    Effect.gen(function* () {
      const result = yield* Workflow.sequence("s", { ["__proto__"]: Effect.succeed({ polluted: true }) })
      expect(Object.keys(result)).toEqual(["__proto__"])
      expect(Object.getPrototypeOf(result)).toBe(Object.prototype)
    }),
  )

  it.effect("does not follow later changes to the list that it was built from", () =>
    Effect.gen(function* () {
      const steps = [Effect.succeed(1)]
      const workflow = Workflow.sequence("s", steps)
      steps.push(Effect.succeed(2))
      expect(yield* workflow).toEqual([1])
    }),
  )
})

describe("parallel", () => {
  it.effect("takes as long as its slowest branch and keeps the declared order", () =>
    Effect.gen(function* () {
      const steps = [30, 10, 20].map((millis) => after(millis, Effect.succeed(millis)))
      const { elapsed, exit } = yield* timed(Workflow.parallel("p", steps))
      expect([valueOf(exit), elapsed]).toEqual([[30, 10, 20], 30])
      expect((yield* timed(Workflow.parallel("p", steps, { concurrency: 2 }))).elapsed).toBe(30)
      expect((yield* timed(Workflow.parallel("p", steps, { concurrency: 1 }))).elapsed).toBe(60)
    }),
  )

  it.effect("interrupts the siblings, waits for their clean-up and reports the real error", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const slow = Effect.onInterrupt(Effect.never, () => after(5, note("cleaned up")))
      const { elapsed, exit } = yield* timed(Workflow.parallel("p", { slow, bad: after(10, Effect.fail("real")) }))
      expect([entries, elapsed]).toEqual([["cleaned up"], 15])
      expect(causeOf(exit).reasons.map((reason) => reason._tag)).toEqual(["Fail"])
      expect(Workflow.failedStep(causeOf(exit))).toBe("p/bad")
    }),
  )

  it.effect("keeps a failure in a sibling's clean-up, after the real error", () =>
    Effect.gen(function* () {
      const slow = Effect.onInterrupt(Effect.never, () => Effect.die("clean-up"))
      const { exit } = yield* timed(Workflow.parallel("p", [slow, after(10, Effect.fail("real"))]))
      expect([errorsOf(exit), defectsOf(exit)]).toEqual([["real"], ["clean-up"]])
    }),
  )

  it.effect("without failFast finishes all, and holds every failure in declared order, equal ones too", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const steps = [after(30, Effect.fail("a")), after(10, Effect.fail("b")), after(40, note("c")), Effect.fail("a")]
      const { exit } = yield* timed(Workflow.parallel("p", steps, { failFast: false }))
      expect([errorsOf(exit), entries]).toEqual([["a", "b", "a"], ["c"]])
    }),
  )

  it.effect("keeps a finished branch's defect when a timeout stops the rest", () =>
    Effect.gen(function* () {
      const workflow = Workflow.parallel("p", [Effect.die("bug"), Effect.never], { failFast: false })
      expect(defectsOf((yield* timed(Workflow.timeout(workflow, 20))).exit)).toContain("bug")
    }),
  )

  it.effect("names a plain effect by its key, under a wrapper too", () =>
    Effect.gen(function* () {
      const steps = { load: Workflow.retry(Effect.void, { times: 1 }), save: Workflow.timeout(Effect.fail("x"), 5) }
      expect((yield* Workflow.execute(Workflow.parallel("p", steps))).failedStep).toBe("p/save")
    }),
  )

  it.effect("cancels siblings even inside an uninterruptible region", () =>
    Effect.gen(function* () {
      const workflow = Workflow.parallel("p", [Effect.sleep(2000), after(20, Effect.fail("x"))])
      expect((yield* timed(Effect.uninterruptible(workflow))).elapsed).toBe(20)
    }),
  )

  it.effect("when interrupted, stops every branch", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const branch = (name: string) => Effect.onInterrupt(Effect.never, () => note(name))
      const fiber = yield* Effect.forkChild(Workflow.parallel("p", [branch("a"), branch("b")]), {
        startImmediately: true,
      })
      yield* Fiber.interrupt(fiber)
      expect(entries).toEqual(["a", "b"])
    }),
  )
})

describe("when and match", () => {
  const [yes, no] = [Effect.succeed("yes"), Effect.succeed("no")]

  it.effect("when runs one branch, by a value, a function or an Effect", () =>
    Effect.gen(function* () {
      expect(yield* Workflow.when("w", true, { onTrue: yes, onFalse: no })).toBe("yes")
      expect(yield* Workflow.when("w", () => false, { onTrue: yes, onFalse: no })).toBe("no")
      expect(yield* Workflow.when("w", Effect.succeed(true), { onTrue: yes })).toEqual(Option.some("yes"))
    }),
  )

  it.effect("a false condition with no branch is Skipped, through wrappers but not through a sequence", () =>
    Effect.gen(function* () {
      const skipped = Workflow.when("w", false, { onTrue: yes })
      const result = yield* Workflow.execute(skipped)
      expect([result.status, valueOf(result.exit)]).toEqual(["Skipped", Option.none()])
      expect((yield* Workflow.execute(Workflow.timeout(skipped, "1 second"))).status).toBe("Skipped")
      expect((yield* Workflow.execute(Workflow.when("outer", true, { onTrue: skipped }))).status).toBe("Skipped")
      expect((yield* Workflow.execute(Workflow.sequence("s", [skipped]))).status).toBe("Success")
    }),
  )

  it.effect("match takes the exact case, then one in another letter case if asked, then the default", () =>
    Effect.gen(function* () {
      const pick = (key: string | null, ignoreCase = false) =>
        Workflow.match("m", key, { YES: no, yes, 1: yes }, { default: Effect.succeed("default"), ignoreCase })
      const results = yield* Effect.all([
        pick("yes", true),
        pick("Yes", true),
        pick("Yes"),
        pick(null),
        pick("toString"),
      ])
      expect(results).toEqual(["yes", "no", "default", "default", "default"])
      expect(yield* Workflow.match("m", 1, { 1: yes })).toBe("yes")
    }),
  )

  it.effect("match with no case and no default is Skipped", () =>
    Effect.gen(function* () {
      const result = yield* Workflow.execute(Workflow.match("m", "other", { yes }))
      expect([result.status, valueOf(result.exit)]).toEqual(["Skipped", undefined])
    }),
  )

  it.effect("a failing selector does not run the default", () =>
    Effect.gen(function* () {
      const result = yield* Workflow.execute(Workflow.match("m", Effect.fail("x"), { yes }, { default: no }))
      expect([result.failedStep, errorsOf(result.exit)]).toEqual(["m", ["x"]])
    }),
  )
})

describe("execute", () => {
  const thrown = new Error("thrown")
  const throwing = (): never => {
    throw thrown
  }
  const failing = Task.make("t", Effect.fail("x"))
  const hostileItems = { [Symbol.iterator]: () => ({ next: throwing }) }

  it.effect.each<[string, Effect.Effect<unknown, unknown>]>([
    ["w", Workflow.when("w", throwing, { onTrue: Task.noop })],
    ["m", Workflow.match("m", throwing, { a: Task.noop })],
    ["r[0]", Workflow.repeat("r", 1, throwing)],
    ["f[0]", Workflow.forEach("f", [1], throwing)],
    ["f[0]", Workflow.forEach("f", [1], throwing, { concurrency: 2 })],
    ["f", Workflow.forEach("f", hostileItems, () => Task.noop)],
    ["f", Workflow.forEach("f", hostileItems, () => Task.noop, { concurrency: 2, failFast: false })],
    ["t", Workflow.fallback(failing, throwing)],
    ["t", Workflow.retry(failing, { while: throwing })],
    ["t", Workflow.through(failing, throwing)],
    ["t", Task.promise("t", () => Promise.reject(new Error("x")), { catch: throwing })],
    ["s/g", Workflow.sequence("s", [Workflow.make("g", Effect.sync(throwing))])],
  ])("makes a throw a defect of its node (%#)", ([path, workflow]) =>
    Effect.gen(function* () {
      const result = yield* Workflow.execute(workflow)
      expect([result.failedStep, defectsOf(result.exit)]).toEqual([path, [thrown]])
    }),
  )

  it.effect("makes a function that returns no Effect a defect", () =>
    Effect.gen(function* () {
      const result = yield* Workflow.execute(
        Workflow.forEach("f", [1], (() => 5) as unknown as () => Effect.Effect<void>),
      )
      expect(String(defectsOf(result.exit))).toContain("return an Effect, got 5")
    }),
  )

  it.effect("reports the times and the run id", () =>
    Effect.gen(function* () {
      const result = valueOf((yield* timed(Task.delay("2 seconds").pipe(Workflow.execute({ runId: "r1" })))).exit)
      assert.strictEqual(result.completedAt.epochMilliseconds - result.startedAt.epochMilliseconds, 2000)
      expect([String(result.duration), result.runId]).toEqual(["2000000000 nanos", "r1"])
    }),
  )
})

it.each<[string, () => unknown]>([
  ['Workflow.parallel: "concurrency"', () => Workflow.parallel("p", [], { concurrency: 0 })],
  ['Workflow.forEach: "concurrency"', () => Workflow.forEach("f", [], () => Task.noop, { concurrency: 1.5 })],
  ['Workflow.forEach: "items"', () => Workflow.forEach("f", 5 as never, () => Task.noop)],
  ['Workflow.repeat: "times"', () => Workflow.repeat("r", -1, Task.noop)],
  ['Workflow.retry: "times"', () => Workflow.retry(Task.noop, { times: -1 })],
  ['Workflow.retry: "retry"', () => Workflow.retry(Task.noop, {})],
  ['Workflow.timeout: "timeout"', () => Workflow.timeout(Task.noop, -5)],
  ['Workflow.timeout: "timeout"', () => Workflow.timeout(Task.noop, Number.NaN)],
  ['Task.make: "timeout"', () => Task.make("t", Effect.void, { timeout: "soon" as never })],
  ['Task.make: "effect"', () => Task.make("t", (() => Effect.void) as never)],
  ['Workflow.sequence: "step 2"', () => Workflow.sequence("s", [Task.noop, null as never])],
  ['Workflow.match: "cases"', () => Workflow.match("m", "a", {})],
])("a bad option throws when the workflow is built: %s", (message, build) => {
  expect(build).toThrow(message)
})
