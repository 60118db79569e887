import { Effect } from "effect"
import { Listener, RateLimiter, Task, Workflow } from "../../src/index.ts"
import { liveHeap, report } from "../harness.ts"

const runs = 1_000_000
const limiter = RateLimiter.makeUnsafe({ limits: [{ algorithm: "tokenBucket", limit: 1e9, per: "1 second" }] })
let [calls, events] = [0, 0]

// Every tenth call fails, so that retries really happen.
const call = Effect.flatMap(
  Effect.promise(async () => ++calls),
  (count) => (count % 10 === 0 ? Effect.fail("flaky") : Effect.void),
)
const workflow = Task.make("call", call).pipe(
  Workflow.timeout("1 second"),
  RateLimiter.limit(limiter),
  Workflow.retry({ times: 3 }),
)
const listener = Listener.layer({ onSuccess: () => events++, onRetry: () => events++ })

const heaps: Array<number> = []
const start = performance.now()
await Effect.gen(function* () {
  for (let run = 1; run <= runs; run++) {
    const { status } = yield* Workflow.execute(workflow)
    if (status !== "Success") throw new Error(`Run ${run} ended as ${status}`)
    if (run % 100_000 === 0) heaps.push(liveHeap())
  }
}).pipe(Effect.provide(listener), Effect.runPromise)

const growth = Math.max(...heaps) - heaps[0]!
report(
  "a run with retry, timeout, a limiter and a listener",
  `${(((performance.now() - start) * 1000) / runs).toFixed(1)} µs, ${events} events in all`,
)
report("live heap after each 100,000 runs", `${heaps.map((heap) => heap.toFixed(1)).join(", ")} MB`, {
  text: "flat (under 1 MB of growth)",
  met: growth < 1,
})
