import { assert, describe, it } from "@effect/vitest"
import { Cause, Clock, Effect } from "effect"
import { Diagram, Saga, Task, Trace, Workflow, WorkflowContext } from "effect-flows"
import { Definition, Registry } from "effect-flows/definitions"
import { Simulation } from "effect-flows/testing"
import { Boom, capturedLogs, errorsOf, timed, valueOf } from "../support/runs.ts"
import { build, contextAfter, execute, failureOf, flow } from "./support.ts"

/** A registry whose `note` keeps what it is given, and whose `fail` keeps the times that it is called at. */
const recording = () => {
  const notes: Array<unknown> = []
  const failures: Array<number> = []
  const registry = Registry.make({
    note: (value: unknown) => Effect.sync(() => (notes.push(value), value)),
    fail: Effect.flatMap(Clock.currentTimeMillis, (now) => (failures.push(now), new Boom({ code: 7 }))),
  })
  return { notes, failures, registry }
}

describe("a definition's context", () => {
  it.effect("starts with the defaults that the caller did not give, unexpanded and fresh for each run", () =>
    Effect.gen(function* () {
      const grow = Effect.map(WorkflowContext.require("list"), (list) => (list as Array<number>).push(1))
      const text = "name: a\ninput: { a: 1, b: 2, raw: '${a}', list: [] }\nsteps: [use: grow]"
      const workflow = yield* build(text, { registry: Registry.make({ grow }) })
      yield* Workflow.execute(workflow)
      const { context } = yield* Workflow.execute(workflow, { context: { b: null } })
      assert.deepStrictEqual(context, { a: 1, b: null, raw: "${a}", list: [1] })
    }),
  )

  it.effect("is written by set in order, all or nothing, and never expanded twice", () =>
    Effect.gen(function* () {
      const context = yield* contextAfter(
        ` [set: { a: "\${given}", b: ["\${a}!", { __proto__: 1 }], c: "\\\\\${a}" }]`,
        {
          context: { given: "${secret}" },
        },
      )
      assert.deepStrictEqual(context["b"], ["${secret}!", JSON.parse('{"__proto__": 1}')])
      assert.strictEqual(context["c"], "${a}")
      const failed = yield* execute("\n  - set: { a: 1, b: '${nope}' }")
      assert.deepStrictEqual(failed.context, {})
      assert.strictEqual(failed.failedStep, "flow/set")
      assert.strictEqual(
        errorsOf(failed.exit)[0]?.message,
        'flow.yaml:3:21: Cannot evaluate ${nope}: nothing is named "nope"',
      )
    }),
  )

  it.effect("gives `with` to a function, or lends it to a workflow as context", () =>
    Effect.gen(function* () {
      const inner = yield* build("name: inner\ninput: { n: 0 }\nsteps: [set: { double: '${n * 2}' }]")
      const registry = Registry.make({ inner, add: ({ a, b }: { a: number; b: number }) => Effect.succeed(a + b) })
      const steps = `
  - { use: add, with: { a: 1, b: "\${n}" }, as: sum }
  - { use: inner, with: { n: "\${sum}" } }`
      assert.deepStrictEqual(yield* contextAfter(steps, { registry, context: { n: 2 } }), { n: 2, sum: 3, double: 6 })
    }),
  )

  it.effect("is shared by parallel steps, unless they are told not to", () =>
    Effect.gen(function* () {
      const steps = " [{ parallel: [set: { a: 1 }] }, { parallel: [set: { b: 2 }], shareContext: false, as: results }]"
      assert.deepStrictEqual(yield* contextAfter(steps), { a: 1, results: [{ b: 2 }] })
    }),
  )
})

describe("a definition's structure", () => {
  it.effect("branches on a condition, which must be true or false", () =>
    Effect.gen(function* () {
      const steps = `
  - { if: "\${go}", then: [set: { a: 1 }, set: { b: 2 }], as: first }
  - { if: "\${!go}", then: { set: { c: 3 } }, else: { set: { d: 4 } } }`
      const after = (go: unknown) => contextAfter(steps, { context: { go } })
      assert.deepStrictEqual(yield* after(true), { go: true, a: 1, b: 2, first: { b: 2 }, d: 4 })
      assert.deepStrictEqual(yield* after(false), { go: false, first: null, c: 3 })
      assert.include(yield* failureOf(steps, { context: { go: "no" } }), "it must give true or false, but gave text")
    }),
  )

  it.effect.each<[unknown, string]>([
    [200, "ok"],
    ["200", "ok"],
    [1.5, "half"],
    ["1.50", "half"],
    ["no", "norway"],
    [true, "true"],
    [null, "null"],
    ["__proto__", "proto"],
    ["constructor", "other"],
  ])("switches on %j", ([key, expected]) =>
    Effect.gen(function* () {
      const cases = Object.entries({
        200: "ok",
        "1.50": "half",
        no: "norway",
        true: "true",
        null: "null",
        ["__proto__"]: "proto",
      })
      const body = cases.map(([key, value]) => `${key}: { set: { hit: "${value}" } }`).join(", ")
      const steps = ` [{ switch: "\${key}", cases: { ${body} }, default: { set: { hit: other } } }]`
      assert.strictEqual((yield* contextAfter(steps, { context: { key } }))["hit"], expected)
    }),
  )

  it.effect("carries writes on in a serial loop, and keeps the loop's variables to their item", () =>
    Effect.gen(function* () {
      const steps = `
  - forEach: [1, 2]
    steps:
      - { repeat: "\${item}", index: n, steps: [set: { seen: "\${seen + [[item, index, n]]}" }] }
  - { repeat: 2, steps: [set: { last: "\${index}" }], discard: true, as: none }`
      assert.deepStrictEqual(yield* contextAfter(steps, { context: { seen: [], item: "mine" } }), {
        item: "mine",
        seen: [
          [1, 0, 0],
          [2, 1, 0],
          [2, 1, 1],
        ],
        last: 1,
        none: null,
      })
    }),
  )

  it.effect("keeps the writes of concurrent items apart", () =>
    Effect.gen(function* () {
      const steps = `
  - forEach: [30, 20, 10]
    concurrency: 3
    as: results
    steps: [set: { mine: "\${item}" }, delay: "\${item}s", { use: note, with: "\${[item, mine]}" }]`
      const { elapsed, exit } = yield* timed(contextAfter(steps, recording()))
      assert.deepStrictEqual(valueOf(exit), {
        results: [
          [30, 30],
          [20, 20],
          [10, 10],
        ],
      })
      assert.strictEqual(elapsed, 30_000)
    }),
  )

  it.effect("starts each step of a graph when those that it needs are done", () =>
    Effect.gen(function* () {
      const steps = `
  - as: all
    graph:
      - { name: sum, use: note, with: "\${a + 1}", needs: [a, slow] }
      - { name: a, use: note, with: 1, as: a }
      - { name: slow, delay: 2s, needs: a }
      - delay: 1s
      - delay: 1s`
      const { elapsed, exit } = yield* timed(contextAfter(steps, recording()))
      assert.include(valueOf(exit)["all"], { sum: 2, a: 1 })
      assert.strictEqual(elapsed, 2000)
    }),
  )

  it.effect("runs a top-level parallel to its end without failFast", () =>
    Effect.gen(function* () {
      const { notes, registry } = recording()
      const parallel = [{ use: "fail" }, { steps: [{ delay: "1h30m" }, { use: "note", with: "late" }] }]
      const workflow = yield* Definition.build({ name: "both", parallel, failFast: false }, { registry })
      const { elapsed, exit } = yield* timed(Workflow.execute(workflow))
      assert.deepStrictEqual([valueOf(exit).failedStep, notes, elapsed], ["both/fail", ["late"], 5_400_000])
    }),
  )

  it.effect("logs at a level, with numbers as they were typed", () =>
    Effect.gen(function* () {
      const { layer, logs } = capturedLogs()
      yield* Effect.provide(execute(" [log: 1.10, log: { message: '${1 + 1} {}', level: warn }]"), layer)
      assert.deepStrictEqual(
        logs.map(({ level, message }) => [level, message]),
        [
          ["INFO", "1.10"],
          ["WARN", "2 {}"],
        ],
      )
    }),
  )

  it.effect("shows every part in a tree", () =>
    Effect.gen(function* () {
      const steps = `
  - { name: pick, switch: "\${a}", cases: { x: { use: inner } }, default: [log: a, delay: 1s] }
  - { repeat: 2, index: i, steps: [{ repeat: "\${i}", steps: [{ log: a, fallback: { set: {} } }] }] }
  - graph: [{ name: a, log: a }, { name: b, transaction: [sql: SELECT 1], needs: a }]`
      const registry = Registry.make({ inner: Workflow.parallel("inner", [Task.noop]) })
      assert.strictEqual(
        Diagram.tree(yield* build(flow(steps), { registry, allow: ["sql"] })),
        `└── flow [Sequence]
    ├── pick [Switch]
    │   ├── CASE "x" -> inner [Parallel]
    │   │   └── noop (Task)
    │   └── DEFAULT -> default [Sequence]
    │       ├── log (Task)
    │       └── delay (Task)
    ├── repeat [Repeat]
    │   └── REPEAT 2 TIMES (index: i) -> repeat [Repeat]
    │       └── REPEAT i TIMES (index: index) -> log [Fallback]
    │           ├── TRY (Primary) -> log (Task)
    │           └── ON FAILURE -> set (Task)
    └── graph [Pipeline]
        ├── a (Task)
        └── b [Transaction] <- a
            └── sql (Task)
`,
      )
    }),
  )
})

describe("a step's common keys", () => {
  it.effect("retry with a backoff, and then fall back with the error in hand", () =>
    Effect.gen(function* () {
      const { failures, registry } = recording()
      const steps = `
  - use: fail
    retry: { times: 3, delay: 100ms, backoff: exponential, cap: 300 millis }
    fallback: { use: note, with: "\${error.tag} \${error.code}" }
    as: result`
      assert.deepStrictEqual(valueOf((yield* timed(contextAfter(steps, { registry }))).exit), { result: "Boom 7" })
      assert.deepStrictEqual(failures, [0, 100, 300, 600])
    }),
  )

  it.effect("limit the time of each attempt", () =>
    Effect.gen(function* () {
      const { elapsed, exit } = yield* timed(execute(" [{ delay: 1h, timeout: 5 seconds, retry: 1 }]"))
      assert.isTrue(Cause.isTimeoutError(errorsOf(valueOf(exit).exit)[0]))
      assert.strictEqual(elapsed, 10_000)
    }),
  )

  it.effect("share one rate limit between all items and runs", () =>
    Effect.gen(function* () {
      const steps = " [{ forEach: [1, 2, 3], concurrency: 3, steps: [{ set: {}, rateLimit: { limit: 2, per: 1s } }] }]"
      const run = Workflow.execute(yield* build(flow(steps)))
      assert.strictEqual((yield* timed(Effect.all([run, run], { concurrency: 2 }))).elapsed, 2000)
    }),
  )

  it.effect("share one circuit breaker between all items and runs", () =>
    Effect.gen(function* () {
      const { failures, registry } = recording()
      const steps =
        " [{ forEach: [1, 2, 3], failFast: false, steps: [{ use: fail, circuitBreaker: { consecutive: 2 } }] }]"
      const run = Workflow.execute(yield* build(flow(steps), { registry }))
      const tags = Effect.map(run, ({ exit }) => errorsOf(exit).map((error) => error._tag))
      assert.deepStrictEqual(yield* tags, ["Boom", "Boom", "CircuitOpen"])
      assert.deepStrictEqual(yield* tags, ["CircuitOpen", "CircuitOpen", "CircuitOpen"])
      assert.lengthOf(failures, 2)
    }),
  )
})

describe("a definition's saga", () => {
  const order = `
  - saga:
      - { name: reserve, use: note, with: 1, compensate: { name: release, use: note, with: -1 } }
      - { name: charge, use: note, with: 0 }`

  it.effect("shows each step once in a trace", () =>
    Effect.gen(function* () {
      const workflow = yield* build(flow(`${order}\n      - use: fail`), recording())
      const { trace } = yield* Trace.record(Workflow.execute(workflow))
      assert.deepStrictEqual(
        trace.steps[0]!.children[0]!.children.map(({ path, status }) => `${path} ${status}`),
        [
          "flow/saga/reserve Success",
          "flow/saga/charge Success",
          "flow/saga/fail Failed",
          "flow/saga/reserve@undo Success",
        ],
      )
    }),
  )

  it.effect("takes the faults of a simulation", () =>
    Effect.gen(function* () {
      const setup = Effect.gen(function* () {
        const { notes, registry } = recording()
        const workflow = yield* build(flow(order), { registry })
        return Simulation.scenario({
          workflow,
          invariant: ({ status }) => status === "Success" || notes.includes(1) === notes.includes(-1),
        })
      })
      const { steps } = yield* Simulation.explore(setup, { faults: ["fail"], maxFaults: 1 })
      assert.includeMembers([...steps], ["flow/saga/reserve", "flow/saga/charge"])
    }),
  )

  it.effect.each([1, 3])("undoes each item with its own context, at concurrency %i", (concurrency) =>
    Effect.gen(function* () {
      const { notes, registry } = recording()
      const steps = `
  - saga:
      - forEach: [a, b, c]
        concurrency: ${concurrency}
        steps:
          - set: { label: "\${item}\${index}" }
          - { use: note, with: "id-\${item}", as: id, compensate: { use: note, with: "undo \${item} \${label} \${id}" } }
      - set: { id: later, label: later }
      - use: fail`
      assert.instanceOf(errorsOf((yield* execute(steps, { registry })).exit)[0], Boom)
      assert.deepStrictEqual(notes.slice(3), ["undo c c2 id-c", "undo b b1 id-b", "undo a a0 id-a"])
    }),
  )

  it.effect("lets an undo see what other undos wrote", () =>
    Effect.gen(function* () {
      const step = (name: string) => `{ set: {}, compensate: { set: { undone: "\${undone + ['${name}']}" } } }`
      const steps = ` [saga: [${step("a")}, saga: [${step("b")}], use: fail]]`
      const { context } = yield* execute(steps, { ...recording(), context: { undone: [] } })
      assert.deepStrictEqual(context, { undone: ["b", "a"] })
    }),
  )

  it.effect("undoes a step that timed out only with compensateUnfinished, and never one whose fallback ran", () =>
    Effect.gen(function* () {
      const { notes, registry } = recording()
      const slow = "delay: 1h, timeout: 1s, compensate: { use: note, with: finished }"
      const error = (steps: string) =>
        Effect.map(timed(execute(steps, { registry })), ({ exit }) => errorsOf(valueOf(exit).exit)[0])
      assert.instanceOf(yield* error(` [saga: [{ ${slow} }]]`), Saga.RollbackIncomplete)
      const steps = `
  - saga:
      - { use: fail, fallback: { set: {} }, compensate: { use: note, with: failed } }
      - steps: [{ ${slow}, compensateUnfinished: { use: note, with: unfinished } }]`
      assert.isTrue(Cause.isTimeoutError(yield* error(steps)))
      assert.deepStrictEqual(notes, ["unfinished"])
    }),
  )
})
