// These assertions are checked by `tsc`.
import { expectTypeOf, it } from "@effect/vitest"
import { type Cause, Effect, type Layer, type Option, Schedule, Schema, Stream } from "effect"
import { Listener, Saga, Task, Workflow, WorkflowContext } from "effect-flows"

type Flow<A, E = never, R = never> = Workflow.Workflow<A, E, R>
type Db = { readonly db: true }
type Mail = { readonly mail: true }
type Timeout = Cause.TimeoutError

const load = Effect.succeed(1) as Effect.Effect<number, "load", Db>
const send = Effect.succeed("") as Effect.Effect<string, "send", Mail>

it("a task has the errors that its options add, and no others", () => {
  expectTypeOf(Task.make("t", load)).toEqualTypeOf<Flow<number, "load", Db>>()
  expectTypeOf(Task.make("t", load, { retry: { times: 1 } })).toEqualTypeOf<Flow<number, "load", Db>>()
  const timed = Task.make("t", load, {
    timeout: "1 second",
    retry: { while: (error) => (expectTypeOf(error).toEqualTypeOf<"load" | Timeout>(), true) },
  })
  expectTypeOf(timed).toEqualTypeOf<Flow<number, "load" | Timeout, Db>>()
  expectTypeOf(Task.promise("t", async () => 1)).toEqualTypeOf<Flow<number, Cause.UnknownError>>()
  expectTypeOf(Task.promise("t", async () => 1, { catch: () => "no" as const })).toEqualTypeOf<Flow<number, "no">>()
})

it("sequence and parallel keep each result's place, and join errors and services", () => {
  const tuple = Workflow.sequence("s", [Task.make("a", load), send, Task.promise("p", async () => true)])
  expectTypeOf(tuple).toEqualTypeOf<Flow<[number, string, boolean], "load" | "send" | Cause.UnknownError, Db | Mail>>()
  expectTypeOf(Workflow.parallel("p", { load, send })).toEqualTypeOf<
    Flow<{ load: number; send: string }, "load" | "send", Db | Mail>
  >()
  expectTypeOf(
    Workflow.parallel(
      "p",
      [1, 2].map(() => load),
    ),
  ).toEqualTypeOf<Flow<Array<number>, "load", Db>>()
  const nested = Workflow.sequence("s", [
    Workflow.when("w", true, { onTrue: Task.noop }),
    Workflow.retry(load, { times: 1 }),
  ])
  expectTypeOf(nested).toEqualTypeOf<Flow<[Option.Option<void>, number], "load", Db>>()
})

it("branches", () => {
  const both = Workflow.when("w", Effect.as(send, true), { onTrue: load, onFalse: Effect.succeed(false) })
  expectTypeOf(both).toEqualTypeOf<Flow<number | boolean, "load" | "send", Db | Mail>>()
  const key = Effect.succeed<"a" | "b">("a")
  expectTypeOf(Workflow.match("m", key, { a: load, b: send })).toEqualTypeOf<
    Flow<number | string, "load" | "send", Db | Mail>
  >()
  expectTypeOf(Workflow.match("m", key, { a: load })).toEqualTypeOf<Flow<number | undefined, "load", Db>>()
  expectTypeOf(Workflow.match("m", key, { a: load }, { default: send })).toEqualTypeOf<
    Flow<number | string, "load" | "send", Db | Mail>
  >()
})

it("loops", () => {
  expectTypeOf(Workflow.forEach("f", ["a"], (item) => Effect.as(load, item))).toEqualTypeOf<
    Flow<Array<string>, "load", Db>
  >()
  const streamed = Workflow.forEach("f", Stream.fromEffect(send), () => load, { discard: true })
  expectTypeOf(streamed).toEqualTypeOf<Flow<void, "load" | "send", Db | Mail>>()
  expectTypeOf(Workflow.repeat("r", 2, Effect.succeed)).toEqualTypeOf<Flow<Array<number>>>()
})

it("wrappers, in both call styles", () => {
  const piped = load.pipe(
    Workflow.timeout(5),
    Workflow.retry({ schedule: Schedule.forever, while: (error) => error === "load" }),
    Workflow.fallback((error) => (expectTypeOf(error).toEqualTypeOf<"load" | Timeout>(), send)),
    Workflow.through(Effect.map(String)),
  )
  expectTypeOf(piped).toEqualTypeOf<Flow<string, "send", Db | Mail>>()
  expectTypeOf(load.pipe(Workflow.retry({ times: 1 }))).toEqualTypeOf<Flow<number, "load", Db>>()
  expectTypeOf(load.pipe(Workflow.fallback(send))).toEqualTypeOf<Flow<number | string, "send", Db | Mail>>()
  expectTypeOf(Workflow.retry(load, { while: () => Effect.as(send, true) })).toEqualTypeOf<
    Flow<number, "load" | "send", Db | Mail>
  >()
})

it("a saga provides what its steps require; an undo adds its services but not its errors", () => {
  const step = Saga.step("a", load, { compensate: (value) => (expectTypeOf(value).toEqualTypeOf<number>(), send) })
  expectTypeOf(step).toEqualTypeOf<Flow<number, "load", Db | Mail | Saga.Saga>>()
  const saga = Saga.make("s", [step, Saga.step("b", Effect.void, { timeout: 5 })])
  expectTypeOf(saga).toEqualTypeOf<Flow<[number, void], "load" | Timeout | Saga.RollbackIncomplete, Db | Mail>>()
  expectTypeOf(Workflow.fallback(Saga.make("s", step), Effect.void)).toEqualTypeOf<
    Flow<number | void, Saga.RollbackIncomplete, Db | Mail>
  >()
  expectTypeOf(Saga.step("a", Effect.void)).not.toExtend<Effect.Effect<void>>()
})

it("execute provides the context and never fails", () => {
  const Count = WorkflowContext.key("count", Schema.Number)
  const stored = load.pipe(WorkflowContext.into(Count))
  expectTypeOf(Workflow.execute(stored)).toEqualTypeOf<Effect.Effect<Workflow.Result<number, "load">, never, Db>>()
  expectTypeOf<Effect.Success<ReturnType<typeof WorkflowContext.require<number>>>>().toEqualTypeOf<number>()
  // @ts-expect-error a string does not fit the key
  void WorkflowContext.into(send, Count)
  // @ts-expect-error a string does not fit the key
  void WorkflowContext.put(Count, "1")
})

it("a listener's layer requires what its callbacks do", () => {
  expectTypeOf(Listener.layer({ onStart: () => send })).toEqualTypeOf<Layer.Layer<never, never, Mail>>()
  expectTypeOf(Listener.layer({ onStart: ({ path }) => [""].push(path) })).toEqualTypeOf<Layer.Layer<never>>()
})

it("inferred unions are plain ones, from which Effect can remove a member", () => {
  const call = Task.promise("t", async () => 1, { catch: () => "no" as const, timeout: 5 })
  expectTypeOf(Effect.catchTag(call, "TimeoutError", () => Effect.succeed(0))).toEqualTypeOf<
    Effect.Effect<number, "no">
  >()
  const saga = Saga.make("s", [Saga.step("a", Effect.void, { compensate: Effect.andThen(load, send) })])
  expectTypeOf<Exclude<Effect.Services<typeof saga>, Db>>().toEqualTypeOf<Mail>()
})

it("execute and a stored retry policy keep the types in a pipe", () => {
  expectTypeOf(load.pipe(Workflow.execute)).toEqualTypeOf<Effect.Effect<Workflow.Result<number, "load">, never, Db>>()
  expectTypeOf(load.pipe(Workflow.execute())).toEqualTypeOf<Effect.Effect<Workflow.Result<number, "load">, never, Db>>()
  const policy = Workflow.retry({ times: 3 })
  expectTypeOf(load.pipe(policy)).toEqualTypeOf<Flow<number, "load", Db>>()
})
