import { Console, Effect, Layer } from "effect"
import { Diagram } from "effect-flows"
import { Decorators } from "effect-flows/definitions"
import { Checkout, Payments, Unavailable } from "./Checkout.ts"

// A provider that is down for its first call.
const payments = Layer.sync(Payments, () => {
  let calls = 0
  return {
    charge: (cents) => (++calls === 1 ? new Unavailable() : Console.log(`charged ${cents} cents on call ${calls}`)),
  }
})

const program = Effect.gen(function* () {
  // Workflow<Array<unknown>, Unavailable | TimeoutError, Payments>
  const checkout = yield* Decorators.build(new Checkout(4_000))
  yield* Console.log(Diagram.tree(checkout))
  yield* checkout
})

await Effect.runPromise(Effect.provide(program, payments))
