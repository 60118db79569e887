// A step with no undo has charged, and is refused when it runs again. The charge stands, so its key must not change.
import { expect, it } from "@effect/vitest"
import { Effect, Latch } from "effect"
import { Saga, Task, Workflow } from "effect-flows"
import { Durable, Runs } from "effect-flows/durable"
import { inMemory } from "./support/inMemory.ts"
import { define } from "./support/runners.ts"

/** The second request is refused. Whatever follows the charge fails the first time. */
const shop = (firstShipment: Effect.Effect<void, string> = Effect.fail("no courier")) => {
  const keys: Array<string> = []
  const charge = Effect.flatMap(Saga.idempotencyKey, (key) =>
    keys.push(key) === 2 ? Effect.fail("busy") : Effect.void,
  )
  const ship = Effect.suspend(() => (keys.length === 1 ? firstShipment : Effect.void))
  const order = Saga.make("order", [
    Saga.step("hold", Effect.void, { compensate: Effect.void }),
    Saga.step("charge", charge),
    Saga.step("ship", ship),
  ])
  return { keys, order }
}

type Order = ReturnType<typeof shop>["order"]

const expectOneCharge = (keys: ReadonlyArray<string>) => expect(keys).toEqual([keys[0], keys[0], keys[0]])

const shapes: Record<string, (order: Order) => Effect.Effect<unknown, unknown>> = {
  "a saga that is retried by hand": (order) => order,
  "a saga in a task that is retried by hand": (order) => Task.make("whole", order),
  "a saga in a task that is retried after a sleep": (order) =>
    Workflow.retry(Workflow.sequence("day", [Task.delay("1 day"), Task.make("whole", order)]), { times: 2 }),
}

it.live.each(Object.entries(shapes))("it keeps its key in %s", ([, shape]) =>
  inMemory(({ runner }) =>
    Effect.gen(function* () {
      const { keys, order } = shop()
      const flow = define("shop", () => shape(order))
      const id = yield* Effect.andThen(runner([flow]), Durable.start(flow, "a"))
      while ((yield* Runs.await(id)).status === "Failed") yield* Runs.retry(id)
      expect((yield* Runs.get(id)).status).toBe("Success")
      expectOneCharge(keys)
    }),
  ),
)

it.live("it keeps its key in a task that a crash has cut short", () =>
  inMemory(({ runner }) =>
    Effect.gen(function* () {
      const shipping = Latch.makeUnsafe()
      const { keys, order } = shop(Effect.andThen(shipping.open, Effect.never))
      const flow = define("shop", () => Task.make("whole", Workflow.retry(order, { times: 1 })))
      const crash = yield* runner([flow])
      const id = yield* Durable.start(flow, "a")
      yield* Effect.all([shipping.await, crash, runner([flow])])
      expect((yield* Runs.await(id)).status).toBe("Success")
      expectOneCharge(keys)
    }),
  ),
)
