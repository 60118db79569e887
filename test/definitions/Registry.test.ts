import { assert, describe, it } from "@effect/vitest"
import { Context, Effect, Layer } from "effect"
import { Diagram, Task, Workflow } from "effect-flows"
import { Definition, Registry } from "effect-flows/definitions"
import { valueOf } from "../support/runs.ts"

class Greeting extends Context.Service<Greeting, string>()("test/Greeting") {}

const one = Task.make("one", Effect.succeed(1))

describe("Registry", () => {
  it.effect("gives an entry by its exact name, and is not changed by adding to it", () =>
    Effect.gen(function* () {
      const first = Registry.make({ one })
      const second = first.pipe(Registry.add("__proto__", Task.noop), Registry.merge(Registry.make([["One", one]])))
      assert.strictEqual(yield* Registry.get(second, "__proto__"), Task.noop)
      assert.deepStrictEqual([...second.entries.keys()], ["one", "__proto__", "One"])
      assert.deepStrictEqual([...first.entries.keys()], ["one"])
      assert.strictEqual((yield* Effect.flip(Registry.get(first, "toString")))._tag, "NotRegistered")
    }),
  )

  it("refuses a repeated name, a blank one, and an entry that cannot run", () => {
    const registry = Registry.make({ one })
    assert.throws(() => Registry.add(registry, "one", one), 'Registry.add: "one" is already registered')
    assert.throws(() => Registry.merge(registry, registry), '"one" is already registered')
    assert.throws(
      () =>
        Registry.make([
          ["a", one],
          ["a", one],
        ]),
      '"a" is already registered',
    )
    assert.throws(() => Registry.make({ " ": one }), "not blank")
    assert.throws(() => Registry.make({ one: 1 as never }), '"one" must be an Effect or a function')
  })

  it.effect("lists the near matches of an unknown name", () =>
    Effect.gen(function* () {
      const registry = Registry.make({ chargeCard: one, refund: one, "send-mail": one })
      const missing = (name: string) => Effect.flip(Registry.get(registry, name))
      assert.strictEqual(
        (yield* missing("refnud")).message,
        'No workflow is registered as "refnud". Did you mean "refund"?',
      )
      assert.deepStrictEqual((yield* missing("sendMail")).suggestions, ["send-mail"])
      assert.deepStrictEqual((yield* missing("charge")).suggestions, ["chargeCard"])
      assert.deepStrictEqual((yield* missing("ship")).suggestions, [])
    }),
  )

  it.effect("as a layer, gives its entries their services and keeps their plans", () =>
    Effect.gen(function* () {
      const registry = Registry.make({
        greet: Workflow.sequence("greet", [Task.make("read", Greeting)]),
        named: ({ who }: { who: string }) => Greeting.useSync((greeting) => `${greeting} ${who}`),
      })
      const layer = Layer.provide(Registry.layer(registry), Layer.succeed(Greeting, "hello"))
      const workflow = yield* Definition.build(
        { name: "flow", steps: [{ use: "greet" }, { use: "named", with: { who: "Ada" } }] },
        { registry: yield* Effect.provide(Registry.Current, layer) },
      )
      assert.deepStrictEqual(valueOf((yield* Workflow.execute(workflow)).exit), [["hello"], "hello Ada"])
      assert.include(Diagram.tree(workflow), "read (Task)")
    }),
  )
})
