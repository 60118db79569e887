// These assertions are checked by `tsc`.
import { expectTypeOf, it } from "@effect/vitest"
import { Effect, type Layer } from "effect"
import { Listener, Progress, Task, Telemetry, Trace } from "effect-flows"

type Db = { readonly db: true }
type Files = { readonly files: true }

const load = Task.make("load", Effect.succeed(1) as Effect.Effect<number, "load", Db>)
const onEnd = () => Effect.void as Effect.Effect<void, never, Files>

it("recording moves the error into the exit, and requires what onEnd does", () => {
  type Recording<R> = Effect.Effect<Trace.Recorded<number, "load">, never, R>
  expectTypeOf(Trace.record(load)).toEqualTypeOf<Recording<Db>>()
  expectTypeOf(load.pipe(Trace.record())).toEqualTypeOf<Recording<Db>>()
  expectTypeOf(load.pipe(Trace.record({ values: true }))).toEqualTypeOf<Recording<Db>>()
  expectTypeOf(Trace.record(load, { onEnd })).toEqualTypeOf<Recording<Db | Files>>()
  expectTypeOf(load.pipe(Trace.record({ onEnd }))).toEqualTypeOf<Recording<Db | Files>>()
})

it("showing progress changes no type, and takes a Node stream", () => {
  const options = { output: process.stderr }
  expectTypeOf(Progress.show(load, options)).toEqualTypeOf<Effect.Effect<number, "load", Db>>()
  expectTypeOf(load.pipe(Progress.show(options))).toEqualTypeOf<Effect.Effect<number, "load", Db>>()
})

it("the ready-made layers require nothing", () => {
  expectTypeOf(Telemetry.layer).toEqualTypeOf<Layer.Layer<never>>()
  expectTypeOf(Listener.layer(Listener.logging)).toEqualTypeOf<Layer.Layer<never>>()
})
