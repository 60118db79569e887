// Each law is checked on the real combinator, and must be refuted for one that is broken on purpose.
import { assert, describe, it } from "@effect/vitest"
import { Arbitrary, Effect, Exit } from "effect"
import { Interceptor, Task, Workflow } from "effect-flows"
import { Laws } from "effect-flows/testing"
import { errorsOf } from "../support/runs.ts"

type Flow = Effect.Effect<unknown, unknown>
type Three = readonly [Laws.Tree, Laws.Tree, Laws.Tree]
type Group = (steps: ReadonlyArray<Flow>) => Effect.Effect<ReadonlyArray<unknown>, unknown>

const law = <Subject, Input>(
  name: string,
  input: Arbitrary.Arbitrary<Input>,
  subjects: { readonly real: Subject; readonly broken: Record<string, Subject> },
  holds: (subject: Subject, input: Input) => Effect.Effect<unknown, unknown>,
) =>
  describe(name, () => {
    const options = { seed: name, runs: 200 }
    it.effect.prop("holds", [input], ([value]) => Effect.asVoid(holds(subjects.real, value)), { arbitrary: options })
    for (const [flaw, subject] of Object.entries(subjects.broken)) {
      it.effect(`is refuted if it ${flaw}`, () =>
        Effect.gen(function* () {
          const property = (value: Input) => Effect.map(Effect.exit(holds(subject, value)), Exit.isSuccess)
          const result = yield* Arbitrary.checkEffect(input, property, { ...options, maxShrinks: 0 })
          assert.strictEqual(result._tag, "Falsified")
        }),
      )
    }
  })

const tree = Laws.trees()
const three = (options?: Laws.TreeOptions) =>
  Arbitrary.all([Laws.trees(options), Laws.trees(options), Laws.trees(options)])
const sequence: Group = (steps) => Workflow.sequence("sequence", steps)
const parallel: Group = (steps) => Workflow.parallel("parallel", steps)
const texts = ({ notes }: Laws.Observation, verb: string) =>
  notes.flatMap(({ text }) => (text.startsWith(`${verb} `) ? [text.slice(verb.length + 1)] : []))

const slowSequence: Group = (steps) => Effect.delay(sequence(steps), 1)

law<Group, Three>(
  "regrouping a sequence changes nothing",
  three(),
  {
    real: sequence,
    broken: {
      "takes time of its own": slowSequence,
      "runs its last step first": (steps) =>
        Effect.map(sequence([steps.at(-1)!, ...steps.slice(0, -1)]), ([last, ...rest]) => [...rest, last]),
    },
  },
  (group, trees) => {
    const [a, b, c] = [Laws.build(trees[0]), Laws.build(trees[1]), Laws.build(trees[2])]
    const left = Effect.map(group([group([a, b]), c]), ([ab, c]) => [...(ab as Array<unknown>), c])
    const right = Effect.map(group([a, group([b, c])]), ([a, bc]) => [a, ...(bc as Array<unknown>)])
    return Effect.andThen(Laws.equivalent(left, group([a, b, c])), Laws.equivalent(right, group([a, b, c])))
  },
)

law<Group, Laws.Tree>(
  "adding an identity step changes nothing",
  tree,
  { real: sequence, broken: { "takes time of its own": slowSequence } },
  (group, tree) =>
    Laws.equivalent(
      Effect.map(group([Task.noop, Laws.build(tree), Task.noop]), (results) => results[1]),
      Laws.build(tree),
    ),
)

law<Group, Three>(
  "with no limit, parallel takes as long as its slowest branch, and each branch runs as it would alone",
  three({ failures: false, except: ["Timeout"] }),
  { real: parallel, broken: { "has a limit": (steps) => Workflow.parallel("parallel", steps, { concurrency: 2 }) } },
  Effect.fnUntraced(function* (group, trees) {
    const branches = trees.map((tree, index): Laws.Tree =>
      JSON.parse(JSON.stringify(tree).replaceAll(/"t(?=\d)/g, `"${index}:t`)),
    )
    const alone = yield* Effect.forEach(branches, (branch) => Laws.observe(Laws.build(branch)))
    const together = yield* Laws.observe(group(branches.map(Laws.build)))
    assert.strictEqual(together.elapsed, Math.max(...alone.map(({ elapsed }) => elapsed)))
    assert.deepStrictEqual(together.exit, Exit.succeed(yield* Effect.forEach(alone, ({ exit }) => exit!)))
    for (const [index, { notes }] of alone.entries()) {
      assert.deepStrictEqual(
        together.notes.filter(({ text }) => text.includes(`${index}:`)),
        notes,
      )
    }
  }),
)

const forEach =
  (options: Workflow.ForEachOptions<false>): Group =>
  (steps) =>
    Workflow.forEach("each", steps, (step) => step, options)

law<Group, Three>(
  "forEach with a concurrency of one equals a sequence",
  three(),
  {
    real: forEach({ concurrency: 1 }),
    broken: {
      "runs two at once": forEach({ concurrency: 2 }),
      "goes on after a failure": forEach({ failFast: false }),
    },
  },
  (group, trees) => Laws.equivalent(group(trees.map(Laws.build)), sequence(trees.map(Laws.build))),
)

type Wrapper = (self: Flow) => Flow
const changesNothing = (wrap: Wrapper, tree: Laws.Tree) => Laws.equivalent(wrap(Laws.build(tree)), Laws.build(tree))

law<Wrapper, Laws.Tree>(
  "zero retries equals the bare workflow",
  tree,
  { real: Workflow.retry({ times: 0 }), broken: { "retries once": Workflow.retry({ times: 1 }) } },
  changesNothing,
)

law<Wrapper, Laws.Tree>(
  "an interceptor that does nothing changes nothing",
  Laws.trees(),
  {
    real: Interceptor.provide({ around: (effect) => effect, sleep: (effect) => effect, decide: (effect) => effect }),
    broken: { "skips the waits": Interceptor.provide({ sleep: () => Effect.void }) },
  },
  changesNothing,
)

type Failing = (body: Laws.Tree) => Flow
const lastStraw: Laws.Tree = { kind: "Task", name: "last", millis: 0, failures: Infinity }
const failingSaga: Failing = (body) =>
  Laws.build({ kind: "Saga", body: { kind: "Sequence", steps: [body, lastStraw] } })
const withUndos =
  (change: <A, E, R>(undo: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>): Failing =>
  (body) =>
    Interceptor.provide(failingSaga(body), {
      around: (effect, { plan }) => (plan.kind === "Undo" ? change(effect) : effect),
    })
const oldestFirst: Failing = (body) =>
  Effect.suspend(() => {
    const undos: Array<Flow> = []
    const around = <A, E, R>(effect: Effect.Effect<A, E, R>, { plan }: Interceptor.Step) =>
      plan.kind === "Undo" ? (Effect.sync(() => undos.unshift(effect as Flow)) as Effect.Effect<A>) : effect
    return Effect.ensuring(
      Interceptor.provide(failingSaga(body), { around }),
      Effect.suspend(() => Effect.orDie(Effect.all(undos))),
    )
  })

law<Failing, Laws.Tree>(
  "a failed saga undoes each completed step once, in reverse order",
  Laws.trees({ depth: 4, except: ["Saga"] }),
  {
    real: failingSaga,
    broken: { "undoes twice": withUndos((undo) => Effect.andThen(undo, undo)), "undoes the oldest first": oldestFirst },
  },
  Effect.fnUntraced(function* (saga, body) {
    const seen = yield* Laws.observe(saga(body))
    const forward = yield* Laws.observe(
      Interceptor.provide(failingSaga(body), {
        around: (effect, { plan }) => (plan.kind === "Undo" ? (Effect.void as never) : effect),
      }),
    )
    const done = texts(seen, "done")
    assert.deepStrictEqual(texts(seen, "undo"), done.toReversed())
    // It fails as it would with no undos, later by the time that they take, one after another.
    const millis = new Map(
      Array.from(JSON.stringify(body).matchAll(/"(t\d+)","millis":(\d+)/g), ([, name, ms]) => [name, Number(ms)]),
    )
    assert.strictEqual(
      seen.elapsed,
      done.reduce((total, name) => total + millis.get(name)!, forward.elapsed),
    )
    const error = ({ exit }: Laws.Observation) => String(errorsOf(exit!)[0])
    assert.strictEqual(error(seen), error(forward))
  }),
)

const detached: Wrapper = (self) =>
  Effect.andThen(Effect.forkDetach(self, { startImmediately: true }), Effect.sleep("1 day"))
const forgetsTimer: Wrapper = (self) =>
  Effect.andThen(Effect.forkDetach(Effect.sleep("1 day"), { startImmediately: true }), self)

/** Cancels at each note that the workflow makes, and in each gap between two. */
const atEveryPoint = Effect.fnUntraced(function* (workflow: Flow) {
  const { elapsed, notes } = yield* Laws.observe(workflow)
  const times = new Set(notes.map(({ at }) => at + 1).filter((at) => at < elapsed))
  const points: Array<Laws.ObserveOptions> = [
    ...notes.map((_, index) => ({ cancelAtNote: index + 1 })),
    ...Array.from(times, (cancelAfter) => ({ cancelAfter })),
  ]
  return yield* Effect.forEach(points, (point) => Laws.observe(workflow, point))
})

law<Wrapper, Laws.Tree>(
  "cancelling at any point leaves no timer or running step behind",
  tree,
  { real: (self) => self, broken: { "detaches its work": detached, "forgets a timer": forgetsTimer } },
  Effect.fnUntraced(function* (wrap, tree) {
    for (const seen of yield* atEveryPoint(wrap(Laws.build(tree)))) {
      assert.isTrue(Exit.hasInterrupts(seen.exit!))
      assert.deepStrictEqual(seen.leftovers, { fibers: 0, timers: 0 })
    }
  }),
)

law<Failing, Laws.Tree>(
  "a saga that fails or is cancelled at any point undoes each completed step once, those of nested sagas too",
  tree,
  { real: failingSaga, broken: { "skips its undos": withUndos(() => Effect.void as never) } },
  Effect.fnUntraced(function* (saga, body) {
    for (const seen of yield* atEveryPoint(saga(body))) assert.sameMembers(texts(seen, "undo"), texts(seen, "done"))
  }),
)
