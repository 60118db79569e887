import { Console, Effect, Stream } from "effect"
import { NodeFlows } from "effect-flows/node"
import { exchangeRate, makeBreaker, startService } from "./rates.ts"

const program = Effect.gen(function* () {
  const service = yield* startService
  const breaker = yield* makeBreaker
  const watch = Stream.runForEach(breaker.transitions, ({ from, to }) => Console.log(`  circuit: ${from} -> ${to}`))
  yield* Effect.forkScoped(watch, { startImmediately: true })

  for (let call = 1; call <= 12; call++) {
    if (call === 6) service.state.healthy = true
    const { rate, source } = yield* exchangeRate(service.url, breaker)
    console.log(`call ${call}: ${rate} (${source})`)
    yield* Effect.sleep("100 millis")
  }
  console.log(`The service saw ${service.state.requests} of the 12 calls`)
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(NodeFlows.layer)))
