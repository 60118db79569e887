import { Effect, Exit, Fiber, ManagedRuntime, Schema } from "effect"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { monitorEventLoopDelay } from "node:perf_hooks"
import { setTimeout as sleep } from "node:timers/promises"
import { Workflow, WorkflowContext } from "../../src/index.ts"
import { Script } from "../../src/script/index.ts"
import { formatMillis, median, report } from "../harness.ts"

const folder = mkdtempSync(join(tmpdir(), "effect-flows-bench-"))
const files = {
  "tax.js": "export const withTax = (net) => Math.round(net * 1.2)",
  "rule.js": `import { withTax } from "./tax.js"; ctx.put("gross", withTax(ctx.get("net")))`,
  "typed.js": `import { withTax } from "./tax.js"; export default ({ net }) => ({ gross: withTax(net) })`,
}
for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)

const withContext = Effect.provide(WorkflowContext.layer({ net: 100 }))
const rule = withContext(Script.run("rule", Script.file(join(folder, "rule.js"))))
const typed = Script.task("typed", Script.file(join(folder, "typed.js")), {
  output: Schema.Struct({ gross: Schema.Number }),
})
const inline = (code: string, timeout?: number) => withContext(Script.run("inline", Script.inline(code), { timeout }))

const elapsed = async (run: () => Promise<unknown>) => {
  const start = performance.now()
  await run()
  return performance.now() - start
}
const medianOf = async (count: number, sample: () => Promise<number>) => {
  const samples: Array<number> = []
  while (samples.length < count) samples.push(await sample())
  return median(samples)
}
const under = (name: string, millis: number, limit: number) =>
  report(name, formatMillis(millis), { text: `under ${limit} ms`, met: millis < limit })

const coldStart = () => elapsed(() => Effect.runPromise(Effect.provide(rule, Script.layer())))
under("the first run of a new pool", await medianOf(3, coldStart), 500)

const runtime = ManagedRuntime.make(Script.layer())
const timeOf = (effect: Effect.Effect<unknown, unknown>) => () => elapsed(() => runtime.runPromise(effect))
await medianOf(1_000, timeOf(rule))
under("a warm run of two modules, with a read and a write", await medianOf(1_000, timeOf(rule)), 1)
under("the same in the typed form", await medianOf(1_000, timeOf(typed({ net: 100 }))), 1)

for (const runs of [1_000, 10_000]) {
  const rate = (1_000 * runs) / (await timeOf(Workflow.forEach("runs", Array(runs), () => rule, { concurrency: 8 }))())
  report(`${runs} runs, 8 at a time`, `${Math.round(rate)} a second`, { text: "over 1000", met: rate > 1_000 })
}

const length = Script.task("length", Script.inline("export default (text) => text.length"), { output: Schema.Number })
const large = length("x".repeat(5e6))
report("a 5 MB input", formatMillis(await medianOf(5, timeOf(large))))

const runaways = { "a loop": "for (;;) {}", "a built-in": "Array.prototype.indexOf.call({ length: 2 ** 50 }, 1)" }
const single = ManagedRuntime.make(Script.layer({ poolSize: 1 }))
const cancel = (code: string) => async () => {
  await single.runPromise(rule)
  const fiber = single.runFork(inline(code))
  await sleep(20)
  return elapsed(() => Effect.runPromise(Fiber.interrupt(fiber)))
}
under("interrupting a loop", await medianOf(9, cancel(runaways["a loop"])), 25)
under("interrupting a built-in, which ends the worker", await medianOf(5, cancel(runaways["a built-in"])), 150)
under("the run after that", await elapsed(() => single.runPromise(rule)), 500)

const lag = monitorEventLoopDelay({ resolution: 1 })
lag.enable()
for (const [name, code] of Object.entries(runaways)) {
  await single.runPromise(rule)
  report(
    `${name} with a timeout of 100 ms`,
    formatMillis(await elapsed(() => single.runPromiseExit(inline(code, 100)))),
  )
}
under("the host's longest stall meanwhile", lag.max / 1e6, 50)
lag.disable()

const bad = ["const down = () => down() + 1; down()", "for (const kept = []; ; ) kept.push(new Uint8Array(1e6))"]
const resident: Array<number> = []
for (let round = 1; round <= 60; round++) {
  for (const code of bad) if (Exit.isSuccess(await single.runPromiseExit(inline(code)))) throw new Error(code)
  await single.runPromise(Effect.andThen(large, rule))
  resident.push(process.memoryUsage.rss() / 1e6)
}
const peaks = [0, 15, 30, 45].map((from) => Math.round(Math.max(...resident.slice(from, from + 15))))
report("peak memory in each quarter of 60 rounds of recursion, allocation and 5 MB", `${peaks.join(", ")} MB`)

await Promise.all([runtime.dispose(), single.dispose()])
rmSync(folder, { recursive: true })
