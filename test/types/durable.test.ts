// These assertions are checked by `tsc`.
import { expectTypeOf, it } from "@effect/vitest"
import { type Cause, Effect, type Layer, Schema } from "effect"
import { Saga, Task, type Workflow, WorkflowContext } from "effect-flows"
import { Durable, type Runs, Signal } from "effect-flows/durable"
import type { SqlClient } from "effect/sql"
import { Boom } from "../support/runs.ts"

type Db = { readonly db: true }
type Mail = { readonly mail: true }
type Order = { readonly id: string }

const Ok = Signal.make("ok", Schema.Boolean)
const base = {
  name: "a",
  version: 1,
  input: Schema.Struct({ id: Schema.String }),
  idempotencyKey: (order: Order) => order.id,
}
const charge = Effect.succeed(1) as Effect.Effect<number, Boom, Db>

const Checkout = Durable.make({
  ...base,
  success: Schema.Number,
  error: Boom,
  workflow: (order) => {
    expectTypeOf(order).toEqualTypeOf<Order>()
    const before = Effect.all([WorkflowContext.put("id", order.id), Signal.wait(Ok, { timeout: "1 day" })])
    return Saga.make("order", Effect.andThen(before, Saga.step("charge", charge)))
  },
})
type Failure = Boom | Cause.TimeoutError | Saga.RollbackIncomplete

it("a durable workflow has the types of its function, less the services that a run provides", () => {
  expectTypeOf(Checkout).toEqualTypeOf<Durable.Durable<Order, number, Failure, Db>>()
  expectTypeOf(Durable.run(Checkout, { id: "1" })).toEqualTypeOf<
    Effect.Effect<number, Failure | Durable.StartError | Durable.AwaitError, Runs.Runs>
  >()
  // @ts-expect-error the input has the wrong type
  void Durable.start(Checkout, { id: 1 })
})

it("the Schemas must cover the result and the errors", () => {
  // @ts-expect-error the result is no string
  Durable.make({ ...base, success: Schema.String, workflow: () => charge })
  // @ts-expect-error the error is not covered
  Durable.make({ ...base, error: Boom, workflow: () => Effect.fail("other" as const) })
  expectTypeOf(Durable.make({ ...base, workflow: () => Effect.fail("other" as const) })).toEqualTypeOf<
    Durable.Durable<Order, never, "other", never>
  >()
})

it("a runner needs the services of all its workflows", () => {
  const mail: Effect.Effect<void, never, Mail | Runs.Runs> = Effect.void
  const send = Task.make("send", mail)
  const Notify = Durable.make({ ...base, name: "b", workflow: () => send })
  expectTypeOf(Durable.layer([Checkout, Notify])).toEqualTypeOf<
    Layer.Layer<Runs.Runs, Durable.StorageError | Durable.NewerFormat, SqlClient.SqlClient | Db | Mail>
  >()
})

it("a signal has its Schema's type, and times out only with a timeout", () => {
  expectTypeOf(Signal.wait(Ok)).toEqualTypeOf<Workflow.Workflow<boolean, never, Durable.DurableRun>>()
  expectTypeOf(Signal.wait(Ok, { timeout: 5 })).toEqualTypeOf<
    Workflow.Workflow<boolean, Cause.TimeoutError, Durable.DurableRun>
  >()
  // @ts-expect-error the value is no boolean
  void Signal.send(Ok, "a", "yes")
})
