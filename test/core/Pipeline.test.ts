import { assert, describe, it } from "@effect/vitest"
import { Cause, Clock, Effect, Exit, Fiber, Random } from "effect"
import { Diagram, Interceptor, Listener, Pipeline, Saga, Task, Workflow } from "effect-flows"
import { TestClock } from "effect/testing"
import { Boom, causeOf, defectsOf, errorsOf, journal, timed, valueOf } from "../support/runs.ts"

const after = <A>(millis: number, value: A) => Effect.as(Effect.sleep(millis), value)
const failAfter = (millis: number, code: number) =>
  Effect.andThen(Effect.sleep(millis), Effect.fail(new Boom({ code })))
const codes = (exit: Exit.Exit<unknown, Boom>) => errorsOf(exit).map(({ code }) => code)
const range = (length: number) => Array.from({ length }, (_, index) => index)

const skips = () => {
  const seen: Array<string> = []
  return { seen, layer: Listener.layer({ onSkip: ({ path, reason }) => seen.push(`${path}: ${reason}`) }) }
}

const stepsOf = Effect.fnUntraced(function* <A, E>(effect: Effect.Effect<A, E>) {
  const steps: Array<string> = []
  yield* Interceptor.provide(effect, {
    around: (inner, { path, plan }) => (steps.push(plan.atomic ? `${path} (atomic)` : path), inner),
  })
  return steps
})

describe("building", () => {
  const diamond = Pipeline.make<number>("p")
    .add("root", (n) => after(1, n + 1))
    .andThen("double", (n) => after(1, n * 2))
    .add("nothing", ["root"], () => Effect.succeed(null))
    .add("join", ["double", "nothing", "double"], (parents, input) => Effect.succeed({ parents, input }))
  const joined = (input: number) => ({ parents: { double: (input + 1) * 2, nothing: null }, input })

  it.effect("passes the input to roots and outputs to children", () =>
    Effect.gen(function* () {
      const { exit } = yield* timed(diamond.runAll(1))
      assert.deepStrictEqual(valueOf(exit), { root: 2, double: 4, nothing: null, join: joined(1) })
    }),
  )

  it.effect("shares nothing between runs at the same time", () =>
    Effect.gen(function* () {
      const once = diamond.run(7)
      const runs = [...range(20).map((n) => diamond.run(n)), once, once]
      const { exit } = yield* timed(Effect.all(runs, { concurrency: "unbounded" }))
      assert.deepStrictEqual(valueOf(exit), [...range(20), 7, 7].map(joined))
    }),
  )

  it.effect("leaves a pipeline as it was when others are built from it", () =>
    Effect.gen(function* () {
      const base = Pipeline.make("p").add("a", Effect.succeed(1))
      const left = base.andThen("b", (a) => Effect.succeed(a + 1))
      const right = base.andThen("b", (a) => Effect.succeed(a + 10)).add("c", ["b"], ({ b }) => Effect.succeed(b))
      const outputs = yield* Effect.all([base.runAll(), left.runAll(), right.runAll()])
      assert.deepStrictEqual(outputs, [{ a: 1 }, { a: 1, b: 2 }, { a: 1, b: 11, c: 11 }])
      assert.throws(() => base.add("c", ["b" as never], Effect.void), /earlier nodes, got "b"/)
    }),
  )

  it.effect("gives the input when it is empty, and to a first andThen", () =>
    Effect.gen(function* () {
      const empty = Pipeline.make<number>("p")
      assert.strictEqual(yield* empty.run(3), 3)
      assert.deepStrictEqual(yield* empty.runAll(3), {})
      assert.strictEqual(yield* empty.andThen("a", (n) => Effect.succeed(n + 1)).run(3), 4)
    }),
  )

  it.effect("takes any string as a name", () =>
    Effect.gen(function* () {
      const outputs = yield* Pipeline.make("p")
        .add("__proto__", Effect.succeed({ a: 1 }))
        .add("keys", ["__proto__"], (parents) => Effect.succeed(Object.keys(parents)))
        .runAll()
      assert.deepStrictEqual(Object.values(outputs), [{ a: 1 }, ["__proto__"]])
    }),
  )

  it("refuses bad arguments at once", () => {
    assert.throws(() => diamond.add("root" as never, Effect.void), /no other node has, got "root"/)
    assert.throws(() => diamond.add("x", ["x" as never], Effect.void), /earlier nodes/)
    assert.throws(() => diamond.andThen("x", 1 as never), /"x" must be an Effect or a function/)
    assert.throws(() => diamond.run(1, { concurrency: 0 }), /"concurrency"/)
    assert.throws(() => Pipeline.fromGraph("p", {}, ["ab" as never]), /"edges"/)
  })
})

describe("scheduling", () => {
  /** A graph whose nodes are declared in an order that has nothing to do with its edges. */
  const randomGraph = Effect.gen(function* () {
    const nodes: Array<{ name: string; millis: number; parents: Array<string>; start: number }> = []
    for (const index of range(yield* Random.nextIntBetween(1, 16))) {
      const parents = yield* Effect.filter(nodes, () => Effect.map(Random.next, (chance) => chance < 0.25))
      const start = Math.max(0, ...parents.map((parent) => parent.start + parent.millis))
      const millis = yield* Random.nextIntBetween(0, 5)
      nodes.push({ name: `n${index}`, millis, parents: parents.map(({ name }) => name), start })
    }
    return yield* Random.shuffle(nodes)
  })

  const observe = Effect.fnUntraced(function* (nodes: Effect.Success<typeof randomGraph>, concurrency?: number) {
    const zero = yield* Clock.currentTimeMillis
    let [running, peak, runs] = [0, 0, 0]
    const work = (millis: number) =>
      Effect.gen(function* () {
        const start = (yield* Clock.currentTimeMillis) - zero
        runs++
        peak = Math.max(peak, ++running)
        if (millis > 0) yield* Effect.sleep(millis)
        running--
        return start
      })
    const pipeline = yield* Pipeline.fromGraph(
      "p",
      nodes.map(({ millis, name }) => [name, work(millis)] as const),
      nodes.flatMap(({ name, parents }) => parents.map((parent) => [parent, name] as const)),
    )
    const { elapsed, exit } = yield* timed(pipeline.runAll(undefined, { concurrency }))
    assert.strictEqual(runs, nodes.length)
    return { elapsed, peak, starts: valueOf(exit) }
  })

  it.effect("starts each node when its parents end, and so takes as long as the critical path", () =>
    Effect.gen(function* () {
      for (const seed of range(100)) {
        const nodes = yield* Random.withSeed(randomGraph, seed)
        const { elapsed, starts } = yield* observe(nodes)
        assert.deepStrictEqual(starts, Object.fromEntries(nodes.map(({ name, start }) => [name, start])))
        assert.strictEqual(elapsed, Math.max(...nodes.map(({ millis, start }) => start + millis)), `seed ${seed}`)
      }
    }),
  )

  it.effect("keeps to a limit, and leaves no place free while a node is ready", () =>
    Effect.gen(function* () {
      for (const seed of range(100)) {
        const nodes = yield* Random.withSeed(randomGraph, seed)
        const limit = 1 + (seed % 3)
        const { peak, starts } = yield* observe(nodes, limit)
        assert.isAtMost(peak, limit)
        const ends = Object.fromEntries(nodes.map(({ millis, name }) => [name, starts[name]! + millis]))
        for (const { name, parents } of nodes) {
          const ready = Math.max(0, ...parents.map((parent) => ends[parent]!))
          assert.isAtLeast(starts[name]!, ready)
          for (let time = ready; time < starts[name]!; time++) {
            const busy = nodes.filter((other) => starts[other.name]! <= time && time < ends[other.name]!)
            assert.lengthOf(busy, limit, `seed ${seed}`)
          }
        }
      }
    }),
  )

  it.effect(
    "runs 100,000 nodes as a chain and as a fan",
    () =>
      Effect.gen(function* () {
        const names = range(100_000).map((index) => `n${index}`)
        const count = (parents: Record<string, unknown>) =>
          Effect.succeed(Object.values(parents).reduce<number>((sum, value) => sum + Number(value), 1))
        const nodes = names.map((name) => [name, count] as const)
        const links = names.slice(1).map((name, index) => [names[index]!, name] as const)
        const spokes = names.slice(0, -1).map((name) => [name, names.at(-1)!] as const)
        for (const edges of [links, spokes]) {
          assert.strictEqual(yield* (yield* Pipeline.fromGraph("p", nodes, edges)).run(), 100_000)
        }
      }),
    30_000,
  )
})

describe("failures", () => {
  const scenario = (note: (entry: string) => Effect.Effect<void>) => {
    const slow = (name: string) =>
      Effect.andThen(Effect.sleep(50), note(name)).pipe(
        Effect.onInterrupt(() => Effect.andThen(Effect.sleep(5), note(`${name} stopped`))),
      )
    return Pipeline.make("p")
      .add("A", note("A"))
      .add("B", ["A"], failAfter(10, 1))
      .add("C", ["A"], slow("C"))
      .add("D", ["B", "C"], note("D"))
      .andThen("after D", note("after D"))
      .add("E", slow("E"))
      .andThen("after E", note("after E"))
  }

  it.effect("with failFast off, finishes independent nodes and skips descendants with the reason", () =>
    Effect.gen(function* () {
      const [{ entries, note }, { layer, seen }] = [journal(), skips()]
      const { exit } = yield* timed(Effect.provide(scenario(note).run(undefined, { failFast: false }), layer))
      assert.deepStrictEqual(codes(exit), [1])
      assert.strictEqual(Workflow.failedStep(causeOf(exit)), "p/B")
      assert.sameMembers(entries, ["A", "C", "E", "after E"])
      assert.deepStrictEqual(seen, ['p/D: "B" failed', 'p/after D: "B" failed'])
    }),
  )

  it.effect("by default, interrupts running nodes and waits for their clean-up", () =>
    Effect.gen(function* () {
      const [{ entries, note }, { layer, seen }] = [journal(), skips()]
      const { elapsed, exit } = yield* timed(Effect.provide(scenario(note).run(), layer))
      assert.deepStrictEqual([codes(exit), causeOf(exit).reasons.length, elapsed], [[1], 1, 15])
      assert.sameMembers(entries, ["A", "C stopped", "E stopped"])
      assert.strictEqual(seen.at(-1), 'p/after E: the pipeline stopped when "B" failed')
    }),
  )

  it.effect("stops every node when it is interrupted", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const { elapsed } = yield* timed(Workflow.timeout(scenario(note).run(), 2))
      assert.strictEqual(elapsed, 7)
      assert.sameMembers(entries, ["A", "C stopped", "E stopped"])
    }),
  )

  it.effect("starts nothing after a node that fails at once", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const { exit } = yield* timed(
        Pipeline.make("p")
          .add("root", Effect.sleep(1))
          .add("bad", ["root"], Effect.fail(new Boom({ code: 1 })))
          .add("next", ["root"], note("next"))
          .run(),
      )
      assert.deepStrictEqual([codes(exit), entries], [[1], []])
    }),
  )

  it.effect("keeps the error of every sink, in declared order", () =>
    Effect.gen(function* () {
      const sinks = Pipeline.make("p").add("a", failAfter(20, 1)).add("b", failAfter(10, 2)).add("c", Effect.void)
      for (const concurrency of [1, 3]) {
        assert.deepStrictEqual(
          codes((yield* timed(sinks.run(undefined, { failFast: false, concurrency }))).exit),
          [1, 2],
        )
      }
      assert.deepStrictEqual(codes((yield* timed(sinks.run())).exit), [2])
    }),
  )

  it.effect("carries on through 10,000 failures", () =>
    Effect.gen(function* () {
      const nodes = range(10_000).map((index) => [`n${index}`, Effect.fail(index)] as const)
      const pipeline = yield* Pipeline.fromGraph("p", nodes, [])
      const exit = yield* Effect.exit(pipeline.run(undefined, { failFast: false, concurrency: 2 }))
      assert.deepStrictEqual(errorsOf(exit), range(10_000))
    }),
  )

  it.effect("makes a function that throws, or returns no effect, a defect of its node", () =>
    Effect.gen(function* () {
      const base = Pipeline.make("p").add("a", Effect.void)
      const thrown = yield* Effect.exit(base.andThen("b", () => assert.fail("thrown")).run())
      assert.match(String(defectsOf(thrown)), /thrown/)
      assert.strictEqual(Workflow.failedStep(causeOf(thrown)), "p/b")
      const wrong = yield* Effect.exit(base.andThen("b", () => 1 as never).run())
      assert.match(String(defectsOf(wrong)), /return an Effect/)
    }),
  )

  it.effect("ends when a node interrupts itself", () =>
    Effect.gen(function* () {
      const pipeline = Pipeline.make("p").add("a", Effect.interrupt).andThen("b", Effect.die("ran"))
      assert.isTrue(Cause.hasInterruptsOnly(causeOf(yield* Effect.exit(pipeline.run()))))
    }),
  )
})

describe("fromGraph", () => {
  it.effect("gives each node its parents by name and the input, and counts a repeated edge once", () =>
    Effect.gen(function* () {
      const echo = (parents: Record<string, unknown>, input: number) => Effect.succeed({ parents, input })
      const edge = ["a", "b"] as const
      const pipeline = yield* Pipeline.fromGraph("p", { b: echo, a: echo }, [edge, edge])
      const a = { parents: {}, input: 5 }
      assert.deepStrictEqual(yield* pipeline.runAll(5), { a, b: { parents: { a }, input: 5 } })
      assert.deepStrictEqual(pipeline.plan.edges, [[1, 0]])
    }),
  )

  it.effect("lists every problem, with each whole loop, and runs nothing", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const nodes = ["A", "X", "Y", "Z", "S", "A"].map((name) => [name, note(name)] as const)
      const edges = ["AX", "XY", "YZ", "ZX", "SS", "AQ"].map((edge) => [edge[0]!, edge[1]!] as const)
      const error = yield* Effect.flip(Pipeline.fromGraph("p", nodes, edges))
      assert.deepStrictEqual(error.problems, [
        { _tag: "DuplicateNode", name: "A" },
        { _tag: "UnknownNode", name: "Q", from: "A", to: "Q" },
        { _tag: "Cycle", nodes: ["X", "Y", "Z"] },
        { _tag: "Cycle", nodes: ["S"] },
      ])
      assert.include(error.message, '"X" -> "Y" -> "Z" -> "X"')
      assert.isEmpty(entries)
    }),
  )

  it.effect("finds a loop of 20,000 nodes", () =>
    Effect.gen(function* () {
      const names = range(20_000).map(String)
      const nodes = names.map((name) => [name, Effect.void] as const)
      const edges = names.map((name, index) => [names.at(index - 1)!, name] as const)
      const { problems } = yield* Effect.flip(Pipeline.fromGraph("p", nodes, edges))
      assert.deepStrictEqual(problems, [{ _tag: "Cycle", nodes: names }])
    }),
  )
})

describe("as a plan node", () => {
  const mixed = Pipeline.make("p")
    .add("plain", () => Effect.void)
    .add("same", () => Task.make("same", Effect.void))
    .add("ready", ["plain", "same"], Workflow.sequence("both", [Task.make("one", Effect.void)]))

  it.effect("gives each node the path of its name, and makes a plain effect atomic", () =>
    Effect.gen(function* () {
      assert.deepStrictEqual(yield* stepsOf(Workflow.sequence("s", [mixed.run()])), [
        "s",
        "s/p",
        "s/p/plain (atomic)",
        "s/p/same (atomic)",
        "s/p/ready",
        "s/p/ready/both",
        "s/p/ready/both/one (atomic)",
      ])
    }),
  )

  it("shows its edges, and the plans of ready workflows", () => {
    assert.deepStrictEqual(Diagram.tree(mixed).split("\n"), [
      "└── p [Pipeline]",
      "    ├── plain (Task)",
      "    ├── same (Task)",
      "    └── ready <- plain, same",
      "        └── both [Sequence]",
      "            └── one (Task)",
      "",
    ])
    assert.strictEqual(mixed.run().plan, mixed.plan)
    assert.deepStrictEqual([mixed, mixed.run()].map(Pipeline.isPipeline), [true, false])
  })

  it.effect("holds saga steps, which are undone children first", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      const step = (name: string) => Saga.step(name, Effect.sleep(10), { compensate: note(name) })
      const pipeline = Pipeline.make("p")
        .add("a", step("a"))
        .andThen("b", () => Effect.asVoid(step("b")))
        .add("bad", failAfter(15, 1))
      const { exit } = yield* timed(Saga.make("s", pipeline.run()))
      assert.deepStrictEqual([errorsOf(exit).map(({ _tag }) => _tag), entries], [["Boom"], ["b", "a"]])
    }),
  )

  it.effect("does not hide a saga step in an atomic node", () =>
    Effect.gen(function* () {
      const pipeline = Pipeline.make("p").add("a", () => Effect.asVoid(Saga.step("step", Effect.void)))
      const steps = yield* stepsOf(Saga.make("s", pipeline.run()))
      assert.deepStrictEqual(
        steps.filter((step) => step.endsWith("(atomic)")),
        ["s/p/a/step (atomic)"],
      )
    }),
  )

  it.effect("keeps the incomplete rollback of an interrupted node", () =>
    Effect.gen(function* () {
      const saga = Saga.make("s", [Saga.step("a", Effect.void, { compensate: Effect.fail("stuck") }), Effect.never])
      const pipeline = Pipeline.make("p").add("saga", saga)
      const { exit } = yield* timed(pipeline.add("bad", failAfter(1, 1)).run())
      assert.sameMembers(
        errorsOf(exit).map(({ _tag }) => _tag),
        ["Boom", "RollbackIncomplete"],
      )

      const fiber = yield* Effect.forkChild(pipeline.run())
      yield* TestClock.adjust(1)
      yield* Fiber.interrupt(fiber)
      assert.deepStrictEqual(
        errorsOf(yield* Fiber.await(fiber)).map(({ _tag }) => _tag),
        ["RollbackIncomplete"],
      )
    }),
  )
})
