import { Effect } from "effect"
import { Backoff, Saga, Task, Workflow } from "effect-flows"
import { Boom } from "../support/runs.ts"

export const takes = (name: string, millis: number) => Task.make(name, Effect.sleep(millis))

export const failsAfter = (name: string, millis: number) =>
  Task.make(name, Effect.delay(Effect.fail(new Boom({ code: 7 })), millis))

/** Fails so many times, and succeeds from then on. */
export const flaky = (failures: number) => Effect.suspend(() => (failures-- > 0 ? Effect.fail("flaky") : Effect.void))

/** A saga with parallel work, a skip, a timeout, a retry, a failure and an undo, that takes 250 ms. */
export const order = () => {
  const delays = [999, 10]
  return Saga.make("order", [
    Workflow.parallel("prepare", [takes("price", 30), takes("stock", 10)]),
    Workflow.when("gift", false, { onTrue: Task.noop }),
    Saga.step(
      "charge",
      Effect.suspend(() => Effect.sleep(delays.shift()!)),
      {
        timeout: 50,
        retry: { times: 1, schedule: Backoff.constant(100) },
        compensate: Effect.sleep(40),
      },
    ),
    Workflow.parallel("fulfil", [failsAfter("ship", 20), takes("invoice", 500)]),
  ])
}
