// Makes docs/images/trace.png: the page of an order that is rolled back. Time is virtual, so it is the same each time.
import { fileURLToPath } from "node:url"
import { Effect, Fiber, Schema } from "effect"
import { TestClock } from "effect/testing"
import { Backoff, Saga, Task, Trace, Workflow } from "../src/index.ts"
import { chromiumNames, launch } from "../test/support/browser.ts"
import { findProgram } from "../test/support/programs.ts"

class GatewayBusy extends Schema.TaggedError<GatewayBusy>()("GatewayBusy", { message: Schema.String }) {}
class NoCourier extends Schema.TaggedError<NoCourier>()("NoCourier", { message: Schema.String }) {}

const call = (name: string, millis: number) => Task.make(name, Effect.sleep(millis))

let charges = 0
const charge = Effect.suspend(() =>
  ++charges === 1
    ? Effect.delay(Effect.fail(new GatewayBusy({ message: "503 from the card gateway" })), 95)
    : Effect.sleep(150),
)

const order = Saga.make("place order", [
  Workflow.parallel("prepare", [call("load customer", 70), call("price basket", 105), call("fraud check", 165)]),
  Saga.step("reserve stock", Effect.sleep(110), { compensate: Effect.sleep(75) }),
  Workflow.when("gift wrap", false, { onTrue: call("add wrapping", 20) }),
  Saga.step("charge card", charge, {
    retry: { times: 3, schedule: Backoff.constant("100 millis") },
    timeout: "2 seconds",
    compensate: Effect.sleep(130),
  }),
  Workflow.parallel("fulfil", [
    call("render invoice", 400),
    Saga.step("book courier", Effect.delay(Effect.fail(new NoCourier({ message: "no slot before Friday" })), 170)),
  ]),
])

const { trace } = await Effect.gen(function* () {
  yield* TestClock.setTime(Date.UTC(2026, 0, 15, 9, 30))
  const run = yield* Effect.forkChild(Trace.record(Workflow.execute(order, { runId: "order-1042" })))
  yield* TestClock.adjust("1 minute")
  return yield* Fiber.join(run)
}).pipe(Effect.provide(TestClock.layer()), Effect.runPromise)

const chromium = findProgram(...chromiumNames)
if (chromium === undefined) throw new Error(`Needs one of ${chromiumNames.join(", ")} on PATH`)
await using browser = await launch(chromium)
const page = await browser.newPage({ viewport: { width: 1080, height: 400 }, deviceScaleFactor: 1.5 })
await page.setContent(Trace.html(trace))
await page.screenshot({ path: fileURLToPath(new URL("../docs/images/trace.png", import.meta.url)), fullPage: true })
console.log(Trace.tree(trace))
