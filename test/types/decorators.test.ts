// These assertions are checked by `tsc`.
import { expectTypeOf, it } from "@effect/vitest"
import { type Cause, type Config, Context, Effect } from "effect"
import type { SqlClient } from "effect/sql"
import { Workflow } from "effect-flows"
import { Decorators, type Definition, DefinitionStore, Registry } from "effect-flows/definitions"

type Mail = { readonly mail: true }
type Bank = { readonly bank: true }
type Flow<E = never, R = never> = Workflow.Workflow<Array<unknown>, E | Cause.TimeoutError, R>
type Build<W> = Effect.Effect<W, Definition.InvalidDefinition | Decorators.WorkflowCycle | Config.ConfigError>

const send = Effect.void as Effect.Effect<void, "send", Mail>
const charge = Effect.void as Effect.Effect<void, "charge", Bank>

@Decorators.definition()
class Pay {
  readonly unused = send
  @Decorators.task() charge() {
    return charge
  }
  label() {
    return "no step"
  }
  helper(_text: string) {
    return send
  }
}

it("a class's workflow has the errors and services of its methods, its references and the registry", () => {
  @Decorators.definition()
  class Order {
    @Decorators.reference(Pay) pay!: Decorators.Built<typeof Pay>
    @Decorators.workflow() paid() {
      return this.pay
    }
    @Decorators.task() mailed() {
      return send
    }
  }
  const registry = Registry.make({ send })
  expectTypeOf(Decorators.build(Pay)).toEqualTypeOf<Build<Flow<"charge", Bank>>>()
  expectTypeOf(Decorators.build(new Pay())).toEqualTypeOf<Build<Flow<"charge", Bank>>>()
  expectTypeOf(Decorators.build(Order)).toEqualTypeOf<Build<Flow<"charge" | "send", Bank | Mail>>>()
  expectTypeOf(Decorators.build(Pay, { registry })).toEqualTypeOf<Build<Flow<"charge" | "send", Bank | Mail>>>()
})

it("what would hide an error or a service does not compile", () => {
  class Wrong {
    // @ts-expect-error the field leaves out the errors and services of Pay
    @Decorators.reference(Pay) pay!: Effect.Effect<unknown>
    // @ts-expect-error no registry holds a number
    @Decorators.reference("send") count!: number
    constructor(_text: string) {}
    // @ts-expect-error the class's type does not show it
    @Decorators.task() protected hidden() {
      return send
    }
    // @ts-expect-error it is not on the instance
    @Decorators.task() static shared() {
      return send
    }
    // @ts-expect-error it gives no Effect
    @Decorators.task() async promised() {}
    // @ts-expect-error nothing supplies the argument
    @Decorators.workflow() needy(_text: string) {
      return send
    }
  }
  // @ts-expect-error the constructor needs an argument
  expectTypeOf(Decorators.build(Wrong)).not.toBeAny()
})

it("the services of a built workflow can be provided one by one", () => {
  const registry = Registry.make({ send, charge })
  const provide = <A, E, R>(self: Effect.Effect<A, E, R>) =>
    Effect.provideService(self, Context.Service<Mail>("Mail"), { mail: true })
  const built = Effect.flatMap(Decorators.build(Pay, { registry }), provide)
  const stored = provide(DefinitionStore.run("flow", { registry }))
  expectTypeOf<Effect.Services<typeof built>>().toEqualTypeOf<Bank>()
  expectTypeOf<Effect.Services<typeof stored>>().toEqualTypeOf<
    Bank | Definition.Services | DefinitionStore.DefinitionStore
  >()
})

it("a stored workflow has the errors and services of the registry and of the allowed kinds", () => {
  const options = { registry: Registry.make({ send }), allow: ["sql"] } as const
  type Errors = Definition.Errors<"sql"> | "send"
  type Services = Definition.Services | SqlClient.SqlClient | Mail
  expectTypeOf(DefinitionStore.build("flow", options)).toEqualTypeOf<
    Effect.Effect<Flow<Errors, Services>, DefinitionStore.BuildError, DefinitionStore.DefinitionStore>
  >()
  expectTypeOf(DefinitionStore.run("flow", options)).toEqualTypeOf<
    Flow<Errors | DefinitionStore.BuildError, Services | DefinitionStore.DefinitionStore>
  >()
})

it("a stored workflow with no options takes no types from the combinator around it", () => {
  const outer = Workflow.sequence("outer", [DefinitionStore.run("flow")])
  expectTypeOf<Effect.Error<typeof outer>>().toEqualTypeOf<Definition.Errors | DefinitionStore.BuildError>()
  expectTypeOf<Effect.Services<typeof outer>>().toEqualTypeOf<Definition.Services | DefinitionStore.DefinitionStore>()
})
