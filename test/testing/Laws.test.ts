import { assert, describe, it } from "@effect/vitest"
import { Arbitrary, Effect, Exit } from "effect"
import { Task, Workflow } from "effect-flows"
import { Laws } from "effect-flows/testing"
import { Boom } from "../support/runs.ts"

const kindsIn = (tree: Laws.Tree) => Array.from(JSON.stringify(tree).matchAll(/"kind":"(\w+)"/g), (match) => match[1])
const sample = (options?: Laws.TreeOptions) => Arbitrary.sampleEffect(Laws.trees(options), { count: 100, seed: 1 })

describe("trees", () => {
  it.effect("have every kind of node, unless told otherwise", () =>
    Effect.gen(function* () {
      assert.strictEqual(new Set((yield* sample()).flatMap(kindsIn)).size, 9)
      assert.notInclude((yield* sample({ except: ["Saga"] })).flatMap(kindsIn), "Saga")
      assert.deepStrictEqual([...new Set((yield* sample({ depth: 0 })).flatMap(kindsIn))], ["Task"])
      assert.notMatch(JSON.stringify(yield* sample({ failures: false })), /"failures":[^0]/)
      assert.throws(() => Laws.trees({ depth: -1 }), `Laws.trees: "depth" must be`)
    }),
  )

  it.effect("shrink to a small counterexample", () =>
    Effect.gen(function* () {
      const twice = (tree: Laws.Tree) => Effect.andThen(Laws.build(tree), Laws.build(tree))
      const law = (tree: Laws.Tree) => Effect.as(Laws.equivalent(twice(tree), Laws.build(tree)), true)
      const result = yield* Arbitrary.checkEffect(Laws.trees(), law, { seed: 1 })
      assert(result._tag === "Falsified")
      assert.notStrictEqual(result.initialInput.kind, "Task")
      assert.deepInclude(result.shrunkInput, { kind: "Task", millis: 0, failures: 0 })
    }),
  )
})

describe("observe", () => {
  const flaky: Laws.Tree = { kind: "Task", name: "a", millis: 10, failures: 1 }
  const workflow = Laws.build({ kind: "Retry", times: 1, millis: 3_600_000, body: flaky })

  it.effect("gives the result, the notes and the virtual time", () =>
    Effect.gen(function* () {
      assert.deepStrictEqual(yield* Laws.observe(workflow), {
        exit: Exit.succeed("a"),
        notes: [
          { text: "start a", at: 0 },
          { text: "fail a", at: 10 },
          { text: "start a", at: 3_600_010 },
          { text: "done a", at: 3_600_020 },
        ],
        elapsed: 3_600_020,
        leftovers: { fibers: 0, timers: 0 },
      })
      assert.isUndefined((yield* Laws.observe(Effect.never)).exit)
    }),
  )

  it.effect("cancels at a note or at a time", () =>
    Effect.gen(function* () {
      const early = yield* Laws.observe(workflow, { cancelAfter: 5 })
      assert.deepStrictEqual(early.notes.at(-1), { text: "stop a", at: 5 })
      const late = yield* Laws.observe(workflow, { cancelAtNote: 2 })
      assert.deepStrictEqual([Exit.hasInterrupts(late.exit!), late.elapsed], [true, 10])
    }),
  )
})

describe("equivalent", () => {
  const [a, b] = [Laws.note("a"), Laws.note("b")]
  const pairs: Array<[aspect: string, Effect.Effect<unknown, unknown>, Effect.Effect<unknown, unknown>]> = [
    ["result", Effect.succeed([1]), Effect.succeed([2])],
    ["result", Effect.fail(new Boom({ code: 1 })), Effect.fail(new Boom({ code: 2 }))],
    ["result", Effect.fail(new Error("a")), Effect.fail(new Error("b"))],
    ["result", Effect.fail("a"), Effect.die("a")],
    ["side effects", Effect.andThen(a, b), Effect.andThen(b, a)],
    ["side effects", Effect.delay(a, 5), Effect.andThen(a, Effect.sleep(5))],
    ["time", Effect.sleep(5), Effect.sleep(6)],
    ["leftovers", Effect.asVoid(Effect.forkDetach(Effect.sleep(5), { startImmediately: true })), Effect.void],
  ]

  it.effect.each(pairs.map(([aspect, left, right]) => ({ aspect, left, right })))(
    "tells programs apart by their $aspect",
    ({ aspect, left, right }) =>
      Effect.gen(function* () {
        const error = yield* Effect.flip(Laws.equivalent(left, right))
        assert.deepStrictEqual(
          error.differences.map((difference) => difference.aspect),
          [aspect],
        )
        assert.include(error.message, `differ in their ${aspect}`)
        yield* Laws.equivalent(left, left)
      }),
  )

  it.effect("tells a program that never ends from one that does", () =>
    Effect.map(Effect.flip(Laws.equivalent(Effect.never, Effect.void)), ({ message }) =>
      assert.include(message, "never ends"),
    ),
  )

  it.effect("ignores the paths in errors", () => {
    const slow = (name: string) => Workflow.timeout(Task.make(name, Effect.never), 5)
    return Laws.equivalent(slow("a"), slow("b"))
  })
})
