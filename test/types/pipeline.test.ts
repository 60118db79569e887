// These assertions are checked by `tsc`.
import { assert, expectTypeOf, it } from "@effect/vitest"
import { type Cause, Effect } from "effect"
import { Pipeline, Saga, Task, Workflow } from "effect-flows"

type Flow<A, E = never, R = never> = Workflow.Workflow<A, E, R>
type Db = { readonly db: true }
type Mail = { readonly mail: true }

const load = (_id: string) => Effect.succeed(1) as Effect.Effect<number, "load", Db>
const send = Effect.succeed("") as Effect.Effect<string, "send", Mail>
const base = Pipeline.make<string>("p").add("load", load).add("send", send)

it("infers each node's input, and joins errors and services", () => {
  const pipeline = base
    .andThen("next", (sent, input) => (expectTypeOf([sent, input]).toEqualTypeOf<Array<string>>(), Effect.void))
    .add("none", [], (parents) => Effect.succeed(parents))
    .add("join", ["load", "send"], (parents) => Task.promise("join", async () => parents))
  type Joined = { load: number; send: string }
  type Errors = "load" | "send" | Cause.UnknownError
  expectTypeOf(pipeline.run("")).toEqualTypeOf<Flow<Joined, Errors, Db | Mail>>()
  expectTypeOf(pipeline.runAll("")).toEqualTypeOf<
    Flow<{ load: number; send: string; next: void; none: {}; join: Joined }, Errors, Db | Mail>
  >()
  const steps = Pipeline.make("p").add("a", () => Saga.step("a", Effect.succeed(1)))
  expectTypeOf(steps.run()).toEqualTypeOf<Flow<number, never, Saga.Saga>>()
})

it("refuses an unknown parent, a repeated name and a wrong input", () => {
  // @ts-expect-error
  assert.throws(() => base.add("x", ["nope"], () => Effect.void))
  // @ts-expect-error
  assert.throws(() => base.add("load", () => Effect.void))
  // @ts-expect-error
  assert.throws(() => base.add("load", ["send"], () => Effect.void))
  // @ts-expect-error
  assert.throws(() => base.andThen("load", () => Effect.void))
  // @ts-expect-error
  base.add("x", ["load"], ({ send }) => Effect.succeed(send))
  // @ts-expect-error
  base.add("x", ["load"], (parents: { load: number; send: string }) => Effect.succeed(parents))
  // @ts-expect-error
  base.andThen("x", (sent: number) => Effect.succeed(sent))
  // @ts-expect-error
  base.run(1)
})

it("joins the types of a run-time graph's nodes", () => {
  const all = Effect.map(
    Pipeline.fromGraph("p", { send, load: (_parents, input: string) => load(input) }, []),
    (pipeline) => (expectTypeOf<Parameters<typeof pipeline.run>[0]>().toEqualTypeOf<string>(), pipeline.runAll("")),
  )
  expectTypeOf(all).toEqualTypeOf<
    Effect.Effect<Flow<{ [name: string]: string | number }, "load" | "send", Db | Mail>, Pipeline.InvalidGraph>
  >()
  expectTypeOf(
    Effect.map(Pipeline.fromGraph("p", new Map([["a", send]]), []), (pipeline) => pipeline.run()),
  ).toEqualTypeOf<Effect.Effect<Flow<string | void, "send", Mail>, Pipeline.InvalidGraph>>()
})

it("hedge keeps a step's types, and a cache takes its services when it is made", () => {
  expectTypeOf(send.pipe(Workflow.hedge({ delay: 1 }))).toEqualTypeOf<Flow<string, "send", Mail>>()
  expectTypeOf(Task.cached("load", load, { capacity: 1 })).toEqualTypeOf<
    Effect.Effect<Task.Cached<string, number, "load">, never, Db>
  >()
})

it("checks a chain of 100 nodes", () => {
  const next = <A>(value: A) => Effect.succeed(value)
  const chain = Pipeline.make<string>("chain")
    .add("n1", load)
    .andThen("n2", (n) => next(n + 1))
    .andThen("n3", (n) => next(n + 1))
    .andThen("n4", (n) => next(n + 1))
    .andThen("n5", (n) => next(n + 1))
    .andThen("n6", (n) => next(n + 1))
    .andThen("n7", (n) => next(n + 1))
    .andThen("n8", (n) => next(n + 1))
    .andThen("n9", (n) => next(n + 1))
    .andThen("n10", (n) => next(n + 1))
    .andThen("n11", (n) => next(n + 1))
    .andThen("n12", (n) => next(n + 1))
    .andThen("n13", (n) => next(n + 1))
    .andThen("n14", (n) => next(n + 1))
    .andThen("n15", (n) => next(n + 1))
    .andThen("n16", (n) => next(n + 1))
    .andThen("n17", (n) => next(n + 1))
    .andThen("n18", (n) => next(n + 1))
    .andThen("n19", (n) => next(n + 1))
    .andThen("n20", (n) => next(n + 1))
    .andThen("n21", (n) => next(n + 1))
    .andThen("n22", (n) => next(n + 1))
    .andThen("n23", (n) => next(n + 1))
    .andThen("n24", (n) => next(n + 1))
    .andThen("n25", (n) => next(n + 1))
    .andThen("n26", (n) => next(n + 1))
    .andThen("n27", (n) => next(n + 1))
    .andThen("n28", (n) => next(n + 1))
    .andThen("n29", (n) => next(n + 1))
    .andThen("n30", (n) => next(n + 1))
    .andThen("n31", (n) => next(n + 1))
    .andThen("n32", (n) => next(n + 1))
    .andThen("n33", (n) => next(n + 1))
    .andThen("n34", (n) => next(n + 1))
    .andThen("n35", (n) => next(n + 1))
    .andThen("n36", (n) => next(n + 1))
    .andThen("n37", (n) => next(n + 1))
    .andThen("n38", (n) => next(n + 1))
    .andThen("n39", (n) => next(n + 1))
    .andThen("n40", (n) => next(n + 1))
    .andThen("n41", (n) => next(n + 1))
    .andThen("n42", (n) => next(n + 1))
    .andThen("n43", (n) => next(n + 1))
    .andThen("n44", (n) => next(n + 1))
    .andThen("n45", (n) => next(n + 1))
    .andThen("n46", (n) => next(n + 1))
    .andThen("n47", (n) => next(n + 1))
    .andThen("n48", (n) => next(n + 1))
    .andThen("n49", (n) => next(n + 1))
    .andThen("n50", (n) => next(n + 1))
    .andThen("n51", (n) => next(n + 1))
    .andThen("n52", (n) => next(n + 1))
    .andThen("n53", (n) => next(n + 1))
    .andThen("n54", (n) => next(n + 1))
    .andThen("n55", (n) => next(n + 1))
    .andThen("n56", (n) => next(n + 1))
    .andThen("n57", (n) => next(n + 1))
    .andThen("n58", (n) => next(n + 1))
    .andThen("n59", (n) => next(n + 1))
    .andThen("n60", (n) => next(n + 1))
    .andThen("n61", (n) => next(n + 1))
    .andThen("n62", (n) => next(n + 1))
    .andThen("n63", (n) => next(n + 1))
    .andThen("n64", (n) => next(n + 1))
    .andThen("n65", (n) => next(n + 1))
    .andThen("n66", (n) => next(n + 1))
    .andThen("n67", (n) => next(n + 1))
    .andThen("n68", (n) => next(n + 1))
    .andThen("n69", (n) => next(n + 1))
    .andThen("n70", (n) => next(n + 1))
    .andThen("n71", (n) => next(n + 1))
    .andThen("n72", (n) => next(n + 1))
    .andThen("n73", (n) => next(n + 1))
    .andThen("n74", (n) => next(n + 1))
    .andThen("n75", (n) => next(n + 1))
    .andThen("n76", (n) => next(n + 1))
    .andThen("n77", (n) => next(n + 1))
    .andThen("n78", (n) => next(n + 1))
    .andThen("n79", (n) => next(n + 1))
    .andThen("n80", (n) => next(n + 1))
    .andThen("n81", (n) => next(n + 1))
    .andThen("n82", (n) => next(n + 1))
    .andThen("n83", (n) => next(n + 1))
    .andThen("n84", (n) => next(n + 1))
    .andThen("n85", (n) => next(n + 1))
    .andThen("n86", (n) => next(n + 1))
    .andThen("n87", (n) => next(n + 1))
    .andThen("n88", (n) => next(n + 1))
    .andThen("n89", (n) => next(n + 1))
    .andThen("n90", (n) => next(n + 1))
    .andThen("n91", (n) => next(n + 1))
    .andThen("n92", (n) => next(n + 1))
    .andThen("n93", (n) => next(n + 1))
    .andThen("n94", (n) => next(n + 1))
    .andThen("n95", (n) => next(n + 1))
    .andThen("n96", (n) => next(n + 1))
    .andThen("n97", (n) => next(n + 1))
    .andThen("n98", (n) => next(n + 1))
    .andThen("n99", (n) => next(n + 1))
    .add("n100", ["n1", "n99"], (parents) => next(parents))
  expectTypeOf(chain.run("")).toEqualTypeOf<Flow<{ n1: number; n99: number }, "load", Db>>()
  expectTypeOf<Effect.Success<ReturnType<typeof chain.runAll>>["n2"]>().toEqualTypeOf<number>()
})
