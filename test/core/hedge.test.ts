import { assert, it } from "@effect/vitest"
import { Clock, Effect, Option } from "effect"
import { Diagram, Interceptor, Saga, Task, Workflow } from "effect-flows"
import { defectsOf, errorsOf, timed, valueOf } from "../support/runs.ts"

/** A task whose attempts do the given things in turn. */
const scripted = <A, E>(...attempts: Array<Effect.Effect<A, E>>) => {
  const starts: Array<number> = []
  const task = Task.make(
    "read",
    Effect.flatMap(Clock.currentTimeMillis, (now) => attempts[starts.push(now) - 1]!),
  )
  return { starts, task }
}
const ok = (millis: number, value: string) => Effect.delay(Effect.succeed(value), millis)
const bad = (millis: number, error: string) => Effect.delay(Effect.fail(error), millis)

it.effect("starts no other attempt when the first is quick", () =>
  Effect.gen(function* () {
    const { starts, task } = scripted(ok(5, "a"))
    const { elapsed, exit } = yield* timed(Workflow.hedge(task, { delay: 10 }))
    assert.deepStrictEqual([valueOf(exit), elapsed, starts], ["a", 5, [0]])
  }),
)

it.effect("takes the first success, and waits for the losers' clean-up", () =>
  Effect.gen(function* () {
    const slow = Effect.onInterrupt(ok(100, "slow"), () => Effect.sleep(3))
    const { starts, task } = scripted(slow, ok(15, "b"), slow)
    const { elapsed, exit } = yield* timed(task.pipe(Workflow.hedge({ delay: 10, attempts: 5 })))
    assert.deepStrictEqual([valueOf(exit), elapsed, starts], ["b", 28, [0, 10, 20]])
  }),
)

it.effect("replaces a failed attempt at once, and counts the next delay from then", () =>
  Effect.gen(function* () {
    const { starts, task } = scripted(bad(4, "a"), bad(50, "b"), bad(1, "c"), bad(1, "d"))
    const { exit } = yield* timed(Workflow.hedge(task, { delay: 10, attempts: 4 }))
    assert.deepStrictEqual(starts, [0, 4, 14, 15])
    assert.deepStrictEqual(errorsOf(exit), ["a", "b", "c", "d"])
  }),
)

it.effect("gets through 10,000 attempts that fail at once", () =>
  Effect.gen(function* () {
    const exit = yield* Effect.exit(Workflow.hedge(Effect.fail("no"), { delay: 10, attempts: 10_000 }))
    assert.lengthOf(errorsOf(exit), 10_000)
  }),
)

it.effect("stops at a defect", () =>
  Effect.gen(function* () {
    const { starts, task } = scripted(ok(100, "a"), Effect.die("bug"))
    const { elapsed, exit } = yield* timed(Workflow.hedge(task, { delay: 10, attempts: 3 }))
    assert.deepStrictEqual([defectsOf(exit), elapsed, starts], [["bug"], 10, [0, 10]])
  }),
)

it.effect("stops every attempt, and starts no more, when it is interrupted", () =>
  Effect.gen(function* () {
    let stopped = 0
    const stuck = Effect.onInterrupt(Effect.never, () => Effect.sync(() => stopped++))
    const { starts, task } = scripted(stuck, stuck, stuck)
    yield* timed(Workflow.timeout(Workflow.hedge(task, { delay: 10, attempts: 3 }), 15))
    assert.deepStrictEqual([starts, stopped], [[0, 10], 2])
  }),
)

it.effect("gives attempts one key, and paths apart from those of retries", () =>
  Effect.gen(function* () {
    const paths: Array<string> = []
    const keys = new Set<string>()
    const work = Effect.gen(function* () {
      paths.push(Option.getOrThrow(yield* Workflow.currentStep).path)
      keys.add(yield* Task.idempotencyKey)
      return yield* Effect.fail("no")
    })
    yield* Effect.exit(Workflow.hedge(Task.make("read", work, { retry: { times: 1 } }), { delay: 10 }))
    assert.deepStrictEqual(paths, ["read", "read@2", "read@hedge2", "read@hedge2@2"])
    assert.strictEqual(keys.size, 1)
  }),
)

const stuckSaga = <E>(rest: Effect.Effect<unknown, E>) =>
  Saga.make("s", [Saga.step("a", Effect.void, { compensate: Effect.fail("stuck") }), rest])

it.effect("fails, though an attempt won, when a loser is not rolled back", () =>
  Effect.gen(function* () {
    const { task } = scripted(Effect.never, ok(1, "b"))
    const { exit } = yield* timed(Workflow.hedge(stuckSaga(task), { delay: 10 }))
    assert.deepStrictEqual(
      errorsOf(exit).map(({ saga }) => saga),
      ["s"],
    )
  }),
)

it.effect("starts no attempt after an incomplete rollback", () =>
  Effect.gen(function* () {
    const { starts, task } = scripted(bad(1, "a"), ok(1, "b"))
    const { exit } = yield* timed(Workflow.hedge(stuckSaga(task), { delay: 10 }))
    assert.instanceOf(errorsOf(exit)[0], Saga.RollbackIncomplete)
    assert.deepStrictEqual(starts, [0])
  }),
)

it.effect("waits through the interceptors, and on a replay runs only the winner", () =>
  Effect.gen(function* () {
    const attempt = Effect.map(Workflow.currentStep, (step) => Option.getOrThrow(step).attempt)
    const read = (firstTakes: number) =>
      Workflow.hedge(
        Effect.tap(attempt, (n) => (n === 1 && firstTakes > 0 ? Effect.sleep(firstTakes) : Effect.void)),
        { delay: "1 hour" },
      )
    const decisions = new Map<string, unknown>()
    const recorder: Interceptor.Interceptor = {
      sleep: () => Effect.void,
      decide: (effect, _, key) =>
        decisions.has(key)
          ? Effect.succeed(decisions.get(key) as never)
          : Effect.tap(effect, (value) => Effect.sync(() => decisions.set(key, value))),
    }
    assert.strictEqual(yield* Interceptor.provide(read(100), recorder), 2)
    assert.strictEqual(yield* Interceptor.provide(read(0), recorder), 2)
  }),
)

it("shows in diagrams, and refuses bad options", () => {
  assert.include(Diagram.tree(Workflow.hedge(Task.noop, { delay: 1 })), "noop [Hedge]")
  assert.throws(() => Workflow.hedge(Task.noop, { delay: -1 }), /"delay"/)
  assert.throws(() => Workflow.hedge(Task.noop, { delay: 1, attempts: 0 }), /"attempts"/)
})
