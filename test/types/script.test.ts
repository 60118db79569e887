// These assertions are checked by `tsc`.
import { expectTypeOf, it } from "@effect/vitest"
import { Effect, type Layer, Schema } from "effect"
import type { Workflow, WorkflowContext } from "effect-flows"
import { Script } from "effect-flows/script"
import { Threads } from "effect-flows/threads"

type Flow<A, E, R = never> = Workflow.Workflow<A, E, R>
type Db = { readonly db: true }

const inline = Script.inline("")
const stored = Script.provider("main.js", () => Effect.succeed("") as Effect.Effect<string, "down", Db>)

it("a script needs the context and its provider's services, and the typed form needs no context", () => {
  type Context = WorkflowContext.WorkflowContext
  expectTypeOf(Script.run("s", inline)).toEqualTypeOf<Flow<void, Script.ScriptError, Context>>()
  expectTypeOf(Script.run("s", stored)).toEqualTypeOf<Flow<void, Script.ScriptError, Context | Db>>()
  expectTypeOf(
    Script.task("s", inline, { input: Schema.DateFromString, output: Schema.BigIntFromString }),
  ).toEqualTypeOf<(input: Date) => Flow<bigint, Script.ScriptError>>()
  expectTypeOf(Script.task("s", stored, { output: Schema.String })).toEqualTypeOf<
    (input: unknown) => Flow<string, Script.ScriptError, Db>
  >()
  expectTypeOf(Script.layer()).toEqualTypeOf<Layer.Layer<never>>()
})

it("a thread task has the parameters and the awaited result of its export", () => {
  const work = Threads.module<{ limit: number; pad: (text: string, width?: number) => Promise<string> }>("work.ts")
  const pad = Threads.task(work, "pad", { transfer: (text) => (expectTypeOf(text).toEqualTypeOf<string>(), []) })
  expectTypeOf(pad).toEqualTypeOf<(text: string, width?: number) => Flow<string, Threads.ThreadError>>()
  expectTypeOf(Threads.task(Threads.module("work.ts"), "any")(1)).toEqualTypeOf<Flow<unknown, Threads.ThreadError>>()
  // @ts-expect-error It is not a function.
  Threads.task(work, "limit")
  // @ts-expect-error It is not exported.
  Threads.task(work, "trim")
})
