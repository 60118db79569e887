import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Option, Redacted, Schema } from "effect"
import { TestClock } from "effect/testing"
import { Backoff, Pipeline, RateLimiter, Saga, Task, Trace, Workflow } from "effect-flows"
import { Boom, errorsOf, timed, valueOf } from "../support/runs.ts"
import { failsAfter, flaky, order, takes } from "./order.ts"

const traceOf = <A, E>(effect: Effect.Effect<A, E>, options?: Trace.Options) =>
  Effect.map(timed(Trace.record(effect, options)), ({ exit }) => valueOf(exit).trace)
const treeOf = <A, E>(effect: Effect.Effect<A, E>) => Effect.map(traceOf(effect), Trace.tree)
const all = (steps: ReadonlyArray<Trace.Step>): Array<Trace.Step> =>
  steps.flatMap((step) => [step, ...all(step.children)])

describe("the tree", () => {
  it.effect("has status, timing, attempts, errors, undos and the critical path", () =>
    Effect.gen(function* () {
      const { exit, trace } = valueOf((yield* timed(Trace.record(order()))).exit)
      expect(errorsOf(exit)).toEqual([new Boom({ code: 7 })])
      expect(Trace.tree(trace)).toBe(`\
✗ order [Saga]  250ms *
├── ✓ prepare [Parallel]  30ms *
│   ├── ✓ price  30ms *
│   └── ✓ stock  10ms
├── ○ gift [Conditional]  skipped: the condition is false
├── ✓ charge  160ms *  2 attempts, undone
│   ├── ✗ attempt 1  50ms *  TimeoutError: Step "order/charge" timed out after 50ms
│   └── ✓ attempt 2  10ms *
├── ✗ fulfil [Parallel]  20ms *
│   ├── ✗ ship  20ms *  Boom { code: 7 }
│   └── ■ invoice  20ms  interrupted
└── ↺ undo charge  40ms *
`)
      expect(trace).toMatchObject({ status: "Failed", startedAt: 0, duration: 250, error: "Boom { code: 7 }" })
      expect(all(trace.steps).find((step) => step.name === "attempt 2")).toEqual({
        name: "attempt 2",
        kind: "Attempt",
        path: "order/charge@2",
        status: "Success",
        start: 180,
        duration: 10,
        children: [],
      })
      expect(Trace.tree(trace, { color: true })).toContain("\u001b[31m✗\u001b[0m order")
    }),
  )

  it.effect("is plain data: what comes back from JSON is equal, and prints the same", () =>
    Effect.gen(function* () {
      const trace = yield* traceOf(order())
      const { criticalPath, ...parsed } = JSON.parse(Trace.json(trace)) as Trace.Trace & { criticalPath: unknown }
      expect(parsed).toStrictEqual(trace)
      expect(Trace.html(parsed)).toBe(Trace.html(trace))
      expect(criticalPath).toEqual(
        ["", "/prepare", "/prepare/price", "/charge", "/charge@2", "/fulfil", "/fulfil/ship", "/charge@2@undo"].map(
          (path) => `order${path}`,
        ),
      )
    }),
  )

  it.effect("has the steps that free-form code starts, on any fiber, and its own error", () =>
    Effect.gen(function* () {
      const body = Effect.gen(function* () {
        yield* Effect.all([takes("a", 20), takes("a", 10)], { concurrency: 2 })
        yield* Workflow.forEach("lines", [5], (millis) => takes("pack", millis))
        throw new RangeError("too many")
      })
      expect(yield* treeOf(Workflow.make("custom", body))).toBe(`\
✗ custom  25ms *  Defect: RangeError: too many
├── ✓ a  20ms *
├── ✓ a  10ms
└── ✓ lines [ForEach]  5ms *
    └── ✓ pack[0]  5ms *
`)
      expect(yield* treeOf(Effect.fail("outside"))).toBe("✗ outside\n")
    }),
  )

  it.effect("shows a tower of wrappers as one step, with the time that a limiter held it", () =>
    Effect.gen(function* () {
      const limiter = yield* RateLimiter.fixedWindow({ limit: 1, per: 100 })
      const call = takes("call", 10).pipe(
        Workflow.timeout(50),
        RateLimiter.limit(limiter),
        Workflow.retry({ times: 2 }),
      )
      expect(yield* treeOf(Workflow.sequence("calls", [call, call]))).toBe(`\
✓ calls [Sequence]  110ms *
├── ✓ call  10ms *
└── ✓ call  100ms *  throttled 90ms
`)
    }),
  )

  it.effect("puts the steps of a retried group under its attempts, and shows both sides of a fallback", () =>
    Effect.gen(function* () {
      const group = Workflow.retry(Workflow.sequence("quote", [failsAfter("ask", 5)]), { times: 1 })
      expect(yield* treeOf(Workflow.fallback(group, takes("list price", 1)))).toBe(`\
✓ quote [Fallback]  11ms *
├── ✗ quote [Sequence]  10ms *  2 attempts
│   ├── ✗ attempt 1  5ms *
│   │   └── ✗ ask  5ms *  Boom { code: 7 }
│   └── ✗ attempt 2  5ms *
│       └── ✗ ask  5ms *  Boom { code: 7 }
└── ✓ list price  1ms *
`)
    }),
  )

  it.effect("shows a hedge as overlapping attempts, with the winner on the critical path", () =>
    Effect.gen(function* () {
      const delays = [500, 5]
      const call = Task.make(
        "call",
        Effect.suspend(() => Effect.sleep(delays.shift()!)),
      )
      expect(yield* treeOf(Workflow.hedge(call, { delay: 20, attempts: 2 }))).toBe(`\
✓ call  25ms *  2 attempts
├── ■ attempt 1  25ms  interrupted
└── ✓ attempt 2  5ms *
`)
    }),
  )

  it.effect("lists undos under the saga that rolls back, and marks only the steps that were undone", () =>
    Effect.gen(function* () {
      const saga = Saga.make("outer", [
        Saga.make("inner", [Saga.step("a", Effect.void, { compensate: flaky(1), compensationRetry: { times: 1 } })]),
        Saga.step("b", Effect.void, { compensate: Effect.fail("stuck") }),
        failsAfter("c", 1),
      ])
      const trace = yield* traceOf(saga)
      const rows = all(trace.steps).map(({ attempts, path, status, undone }) => [path, status, undone ?? attempts])
      expect(rows.slice(2, 7)).toEqual([
        ["outer/inner/a", "Success", true],
        ["outer/b", "Success", undefined],
        ["outer/c", "Failed", undefined],
        ["outer/b@undo", "Failed", undefined],
        ["outer/inner/a@undo", "Success", 2],
      ])
      expect(trace.steps[0]!.children.map((step) => step.kind).slice(3)).toEqual(["Undo", "Undo"])
      expect(trace.error).toContain('"outer/b" was not undone (stuck)')
    }),
  )

  it.effect("follows a pipeline's critical path, and has the nodes that never started", () =>
    Effect.gen(function* () {
      const graph = Pipeline.make<void>("page")
        .add("user", () => Effect.sleep(10))
        .andThen("feed", () => Effect.sleep(50))
        .add("ads", () => Effect.sleep(40))
        .add("render", ["feed", "ads"], () => Effect.delay(Effect.fail("no"), 5))
        .andThen("send", () => Effect.void)
      const trace = yield* traceOf(graph.run(undefined))
      expect(Trace.criticalPath(trace).map((step) => step.name)).toEqual(["page", "user", "feed", "render"])
      expect(all(trace.steps).at(-1)).toMatchObject({ name: "send", status: "Skipped", skipReason: '"render" failed' })
    }),
  )

  it.effect("blames a timeout on the branch that was still running", () =>
    Effect.gen(function* () {
      const trace = yield* traceOf(Workflow.timeout(Workflow.parallel("p", [takes("slow", 99), takes("fast", 1)]), 9))
      expect(Trace.criticalPath(trace).map((step) => step.name)).toEqual(["p", "slow"])
    }),
  )

  it.effect("has the status and run id of a workflow inside Workflow.execute", () =>
    Effect.gen(function* () {
      const trace = yield* traceOf(Workflow.execute(failsAfter("a", 1), { runId: "r1" }))
      expect(trace).toMatchObject({ runId: "r1", status: "Failed", error: "Boom { code: 7 }" })
    }),
  )

  it.effect("keeps a name or an error with control characters on its line", () =>
    Effect.gen(function* () {
      expect(yield* treeOf(Task.make("a\nb", Effect.fail("\u001b[2J")))).toBe("✗ a\\nb  0ms *  \\u001b[2J\n")
    }),
  )
})

it.effect("an interrupted run rolls back, gives its trace to onEnd, and stays interrupted", () =>
  Effect.gen(function* () {
    const trees: Array<string> = []
    const saga = Saga.make("s", [
      Saga.step("a", Effect.void, { compensate: Effect.void }),
      Task.make("b", Effect.fail("no"), { retry: Backoff.constant("1 hour") }),
    ])
    const onEnd = (trace: Trace.Trace) => Effect.sync(() => trees.push(trace.status, Trace.tree(trace)))
    const fiber = yield* Effect.forkChild(saga.pipe(Trace.record({ onEnd })))
    yield* TestClock.adjust("90 seconds")
    yield* Fiber.interrupt(fiber)
    expect(Exit.hasInterrupts(yield* Fiber.await(fiber))).toBe(true)
    expect(trees).toEqual([
      "Interrupted",
      `\
■ s [Saga]  1m 30s *  interrupted
├── ✓ a  0ms *  undone
├── ■ b  1m 30s *  interrupted
│   └── ✗ attempt 1  0ms *  no
└── ↺ undo a  0ms *
`,
    ])
  }),
)

describe("values", () => {
  const shown = (value: unknown) =>
    Effect.map(traceOf(Task.make("t", Effect.succeed(value)), { values: true }), (trace) => trace.steps[0]!.value)

  it.effect("are recorded only on request", () =>
    Effect.gen(function* () {
      expect(Trace.json(yield* traceOf(Task.make("t", Effect.succeed("private"))))).not.toContain("private")
      expect(yield* shown({ id: 1n, tags: new Set(["a"]), bytes: new Uint8Array(3) })).toBe(
        '{ id: 1n, tags: ["a"], bytes: Uint8Array(3 bytes) }',
      )
    }),
  )

  it.effect("that are Redacted stay redacted, in results and in errors", () =>
    Effect.gen(function* () {
      class Denied extends Schema.TaggedError<Denied>()("Denied", { token: Schema.Redacted(Schema.String) }) {}
      const token = Redacted.make("hunter2")
      const workflow = Workflow.sequence("s", [
        Task.make("ok", Effect.succeed({ token, deep: [Option.some(token), new Map([[1, token]])] })),
        Task.make("bad", Effect.fail(new Denied({ token }))),
      ])
      const trace = yield* traceOf(workflow, { values: true })
      expect(Trace.json(trace)).not.toContain("hunter2")
      expect(Trace.json(trace).match(/<redacted>/g)).toHaveLength(6)
    }),
  )

  it.effect("that are huge, circular, unreadable or an iterator do no harm", () =>
    Effect.gen(function* () {
      const circular: Array<unknown> = []
      circular.push(circular)
      const iterator = [1, 2].values()
      const unreadable = Object.defineProperty({}, "x", { enumerable: true, get: () => JSON.parse("") })
      expect(yield* shown(Array.from({ length: 100_000 }, () => "text"))).toHaveLength(500)
      expect(yield* shown(circular)).toBe("[[[[[…]]]]]")
      expect(yield* shown(unreadable)).toBe("[unreadable]")
      yield* shown(iterator)
      expect([...iterator]).toEqual([1, 2])
    }),
  )
})

describe("bounds", () => {
  const range = (length: number) => Array.from({ length }, (_, index) => index)
  const recorded = <A, E>(effect: Effect.Effect<A, E>, limits?: Trace.Options) =>
    Effect.map(Trace.record(effect, limits), ({ trace }) => trace)
  const options = { failFast: false, discard: true }

  it.effect("a huge loop keeps its failures, its slowest and its last item, and counts the rest", () =>
    Effect.gen(function* () {
      const body = (item: number) => {
        if (item === 7000) return Task.make("retried", flaky(1), { retry: { times: 1 } })
        return item % 8000 === 4000 ? Effect.fail("bad") : item === 20 ? TestClock.adjust(5) : Effect.void
      }
      const trace = yield* recorded(Workflow.forEach("items", range(20_000), body, options), { sample: 5 })
      const [loop] = trace.steps
      expect(loop!.children.map((step) => step.index)).toEqual([20, 4000, 7000, 12_000, 19_999])
      expect(loop!.omitted).toEqual({ Success: 19_995 })
      expect(Trace.tree(trace)).toContain("└── not shown: 19,995 succeeded\n")
    }),
  )

  it.effect("endless retries and free-form loops are sampled, and a long plan is not", () =>
    Effect.gen(function* () {
      const retried = (yield* recorded(Task.make("t", flaky(999), { retry: { times: 999 } }))).steps[0]!
      expect([retried.attempts, retried.children.at(-1)!.name, retried.omitted]).toEqual([
        1000,
        "attempt 1000",
        { Failed: 949 },
      ])
      const tasks = range(300).map((index) => Task.make(`t${index}`, Effect.void))
      expect((yield* recorded(Effect.all(tasks))).omitted).toEqual({ Success: 250 })
      expect((yield* recorded(Workflow.make("m", Effect.all(tasks)))).steps[0]!.children).toHaveLength(50)
      expect((yield* recorded(Workflow.sequence("s", tasks), { maxSteps: 10 })).steps[0]!.children).toHaveLength(300)
    }),
  )

  it.effect("nested loops stay within maxSteps, keep the failure, and account for every item", () =>
    Effect.gen(function* () {
      const loop = (name: string, body: (index: number) => Effect.Effect<unknown, string>) =>
        Workflow.forEach(name, range(25), body, options)
      const nested = loop("a", (a) =>
        loop("b", (b) => loop("c", (c) => (a * b * c === 1 ? Effect.fail("bad") : Effect.void))),
      )
      const steps = all((yield* recorded(nested, { maxSteps: 300 })).steps)
      expect(steps.length).toBeLessThanOrEqual(301)
      expect(steps.findLast((step) => step.status === "Failed")!.path).toBe("a[1]/b[1]/c[1]")
      const loops = steps.filter((step) => step.kind === "ForEach")
      expect(new Set(loops.map((step) => step.children.length + step.omitted!.Success!))).toEqual(new Set([25]))
    }),
  )

  it.effect("deep recursion can be recorded and printed", () =>
    Effect.gen(function* () {
      const descend = (left: number): Effect.Effect<void, string> =>
        left === 0
          ? Task.make("bottom", Effect.fail("deep"))
          : Workflow.retry(
              Workflow.make(
                "d",
                Effect.suspend(() => descend(left - 1)),
              ),
              { times: 0 },
            )
      const { trace } = yield* Trace.record(descend(2000))
      expect(all(trace.steps).length).toBeLessThan(200)
      for (const print of [Trace.tree, Trace.json, Trace.html]) expect(print(trace)).toContain("bottom")
    }),
  )

  it("a bad limit is refused when the effect is built", () => {
    expect(() => Trace.record(Task.noop, { sample: 1 })).toThrow('Trace.record: "sample" must be')
    expect(() => Trace.record(Task.noop, { maxSteps: Number.NaN })).toThrow('Trace.record: "maxSteps" must be')
  })
})

it.effect("hides the password of a URL, and prints no character that reorders a line", () =>
  Effect.gen(function* () {
    const connect = Task.make("a\u202eb", Effect.succeed({ url: new URL("postgres://app:hunter2@db.test/shop") }))
    const text = Trace.tree((yield* Trace.record(connect, { values: true })).trace)
    expect(text).toBe("✓ a\\u202eb  0ms *  = { url: postgres://app:<redacted>@db.test/shop }\n")
  }),
)
