import { expect, it } from "@effect/vitest"
import { Effect, Option, Schema } from "effect"
import { Task, Workflow, WorkflowContext } from "effect-flows"
import { valueOf } from "../support/runs.ts"

const Count = WorkflowContext.key("count", Schema.Number)

const run = <A, E>(effect: Effect.Effect<A, E, WorkflowContext.WorkflowContext>, context?: WorkflowContext.Entries) =>
  Effect.map(Workflow.execute(effect, { context }), (result) => ({
    value: valueOf(result.exit),
    context: result.context,
  }))

it.effect("a typed key shares the slot of its name, and the caller's record is left alone", () =>
  Effect.gen(function* () {
    const given = { count: 1 }
    const increment = Effect.flatMap(WorkflowContext.require(Count), (count) => WorkflowContext.put(Count, count + 1))
    const result = yield* run(Effect.andThen(increment, WorkflowContext.get("count")), given)
    expect([result, given]).toEqual([{ value: Option.some(2), context: { count: 2 } }, { count: 1 }])
  }),
)

it.effect("a missing or mistyped key is a typed error that names it", () =>
  Effect.gen(function* () {
    const missing = (yield* run(Effect.flip(WorkflowContext.scope("user").require(Count)))).value
    expect([missing._tag, missing.key, missing.message]).toEqual([
      "MissingKey",
      "user.count",
      'The workflow context has no "user.count"',
    ])
    const mistyped = (yield* run(Effect.flip(WorkflowContext.get(Count)), { count: "1" })).value
    expect([mistyped._tag, mistyped.key]).toEqual(["MistypedKey", "count"])
    expect(mistyped.message).toMatch(/"count".*number/)
    expect((yield* run(Effect.flip(WorkflowContext.requireAll(["a", Count, "b"])), { a: 1 })).value.keys).toEqual([
      "count",
      "b",
    ])
  }),
)

it.effect("defaults stand in for a missing value only", () =>
  Effect.gen(function* () {
    const Limit = WorkflowContext.key("limit", Schema.Number, { default: 10 })
    const reads = Effect.all([
      WorkflowContext.require(Limit),
      WorkflowContext.getOrElse(Count, -1),
      WorkflowContext.getOrElse("nothing", 1),
    ])
    expect((yield* run(reads, { nothing: undefined })).value).toEqual([10, -1, undefined])
    expect(
      (yield* run(
        reads,
        new Map([
          ["limit", 0],
          ["count", 0],
        ]),
      )).value,
    ).toEqual([0, 0, 1])
  }),
)

it.effect("remove gives the old value", () =>
  Effect.gen(function* () {
    const steps = Effect.all([
      WorkflowContext.has(Count),
      WorkflowContext.remove(Count),
      WorkflowContext.remove(Count),
      WorkflowContext.has(Count),
    ])
    expect((yield* run(steps, { count: 1 })).value).toEqual([true, Option.some(1), Option.none(), false])
  }),
)

it.effect("scopes nest, are live, and do not fall back to outer keys", () =>
  Effect.gen(function* () {
    const inner = WorkflowContext.scope("a.").scope("b")
    const scoped = WorkflowContext.withScope(Effect.andThen(WorkflowContext.put("c", 3), WorkflowContext.snapshot), "a")
    const result = yield* run(Effect.all([inner.get(Count), inner.put(Count, 2), scoped]), { count: 1 })
    expect(result).toEqual({
      value: [Option.none(), undefined, { "b.count": 2, c: 3 }],
      context: { count: 1, "a.b.count": 2, "a.c": 3 },
    })
  }),
)

it.effect("a copy can be filtered, and its writes are dropped", () =>
  Effect.gen(function* () {
    const step = Effect.andThen(WorkflowContext.put("new", 1), WorkflowContext.snapshot)
    const result = yield* run(WorkflowContext.withCopy(step, { keep: (name) => name !== "secret" }), {
      open: 1,
      secret: 2,
    })
    expect(result).toEqual({ value: { open: 1, new: 1 }, context: { open: 1, secret: 2 } })
  }),
)

it.effect("parallel branches share the context, unless each is given a copy", () =>
  Effect.gen(function* () {
    const branch = (count: number) =>
      WorkflowContext.put(Count, count).pipe(
        Effect.andThen(Effect.yieldNow),
        Effect.andThen(WorkflowContext.require(Count)),
      )
    const both = (shareContext: boolean) =>
      run(Workflow.parallel("p", [branch(1), branch(2)], { shareContext }), { count: 0 })
    expect(yield* both(true)).toEqual({ value: [2, 2], context: { count: 2 } })
    expect(yield* both(false)).toEqual({ value: [1, 2], context: { count: 0 } })
  }),
)

it.effect("into stores a result under any name, __proto__ too", () =>
  Effect.gen(function* () {
    const task = Task.make("t", Effect.succeed({ polluted: true }))
    const { context, value } = yield* run(
      Effect.andThen(WorkflowContext.into(task, "__proto__"), WorkflowContext.get("constructor")),
    )
    expect([Object.entries(context), "polluted" in context, value]).toEqual([
      [["__proto__", { polluted: true }]],
      false,
      Option.none(),
    ])
    expect(WorkflowContext.into(task, "x").plan).toBe(task.plan)
  }),
)
