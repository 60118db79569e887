// These assertions are checked by `tsc`.
import { expectTypeOf, it } from "@effect/vitest"
import { type Arbitrary, Effect, type Exit, type Scope } from "effect"
import { Task, type WorkflowContext } from "effect-flows"
import { Laws, Simulation } from "effect-flows/testing"

type Db = { readonly db: true }
type Mail = { readonly mail: true }
type Disk = { readonly disk: true }

const workflow = Task.make(
  "load",
  Effect.succeed(1) as Effect.Effect<number, "load", Db | WorkflowContext.WorkflowContext>,
)
const open = Effect.void as Effect.Effect<void, "open", Disk | Scope.Scope>
const check = Effect.succeed(true) as Effect.Effect<boolean, "check", Mail>

it("a search needs the services of the setup, the workflow and the invariant, and fails only as the setup does", () => {
  const setup = Effect.gen(function* () {
    yield* open
    return Simulation.scenario({
      workflow,
      invariant: ({ exit }) => (expectTypeOf(exit).toEqualTypeOf<Exit.Exit<number, "load">>(), check),
    })
  })
  expectTypeOf(Simulation.explore(setup)).toEqualTypeOf<
    Effect.Effect<Simulation.Report, Simulation.Violation | "open", Db | Mail | Disk>
  >()
  expectTypeOf(Simulation.replay(() => setup, "")).toEqualTypeOf<
    Effect.Effect<
      Simulation.Replay<number, "load">,
      Simulation.Violation | Simulation.InvalidToken | "open",
      Db | Mail | Disk
    >
  >()
})

it("a plain function is a setup too", () => {
  const search = Simulation.explore(() => ({ workflow: Task.noop, invariant: ({ status }) => status === "Success" }))
  expectTypeOf(search).toEqualTypeOf<Effect.Effect<Simulation.Report, Simulation.Violation>>()
  // @ts-expect-error Nothing would wait for the promise.
  Simulation.scenario({ workflow: Task.noop, invariant: () => Promise.resolve(false) })
})

it("laws keep the types of their programs", () => {
  const program = Effect.succeed(1) as Effect.Effect<number, "load", Db>
  expectTypeOf(Laws.trees()).toEqualTypeOf<Arbitrary.Arbitrary<Laws.Tree>>()
  expectTypeOf(Laws.observe(program)).toEqualTypeOf<Effect.Effect<Laws.Observation<number, "load">, never, Db>>()
  expectTypeOf(Laws.equivalent(program, check)).toEqualTypeOf<Effect.Effect<void, Laws.NotEquivalent, Db | Mail>>()
})

it("the errors of a setup can be caught by their tags", () => {
  const failing = Effect.void as Effect.Effect<void, { readonly _tag: "A" } | { readonly _tag: "B" }>
  const setup = Effect.as(failing, { workflow: Task.noop, invariant: () => true })
  const caught = Effect.catchTag(Simulation.explore(setup), "A", () => Effect.void)
  expectTypeOf<Effect.Error<typeof caught>>().toEqualTypeOf<Simulation.Violation | { readonly _tag: "B" }>()
})
