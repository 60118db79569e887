// These assertions are checked by `tsc`.
import { expectTypeOf, it } from "@effect/vitest"
import { Effect, type Layer, Schema } from "effect"
import type { Workflow } from "effect-flows"
import { Python } from "effect-flows/python"

const Text = Python.make("text", {
  methods: {
    count: { args: [Schema.String, Schema.Boolean], returns: Schema.FiniteFromString },
    wrap: { args: [Schema.String], keywords: { width: Schema.Int }, returns: Schema.Array(Schema.String) },
    reset: { keywords: { hard: Schema.optional(Schema.Boolean) } },
    layer: {},
  },
})
const Other = Python.make("other", { methods: {} })

type Step<A> = Workflow.Workflow<A, Python.CallError, Python.Interpreter<"text">>

it("a method has the decoded types of its Schemas", () => {
  expectTypeOf(Text.count).toEqualTypeOf<(text: string, flag: boolean) => Step<number>>()
  expectTypeOf(Text.wrap).toEqualTypeOf<
    (text: string, keywords: { readonly width: number }) => Step<ReadonlyArray<string>>
  >()
  expectTypeOf(Text.reset).toEqualTypeOf<(keywords?: { readonly hard?: boolean | undefined }) => Step<void>>()
  expectTypeOf(Text.layer).toEqualTypeOf<() => Step<void>>()
  expectTypeOf(Text).not.toHaveProperty("undeclared")
})

it("only a library's own layer provides its interpreter", () => {
  expectTypeOf(Python.layer(Text)).toEqualTypeOf<Layer.Layer<Python.Interpreter<"text">, Python.PythonUnavailable>>()
  expectTypeOf(Effect.provide(Text.reset(), Python.layer(Text))).toEqualTypeOf<Effect.Effect<void, Python.CallError>>()
  expectTypeOf(Effect.provide(Text.reset(), Python.layer(Other))).toEqualTypeOf<
    Effect.Effect<void, Python.CallError, Python.Interpreter<"text">>
  >()
})
