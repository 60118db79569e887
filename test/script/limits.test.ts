import { assert, expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Schema } from "effect"
import { WorkflowContext } from "effect-flows"
import { Script } from "effect-flows/script"
import { capturedLogs } from "../support/runs.ts"
import { contextAfter, failureOf } from "./support.ts"

const MiB = 1024 * 1024
const nextRuleRuns = Effect.map(contextAfter(`ctx.put("n", 1 + 1)`), (after) => expect(after).toEqual({ n: 2 }))

const loop = "for (;;) {}"
// QuickJS does not look up from a built-in, so only ending the worker stops this.
const builtIn = "Array.prototype.indexOf.call({ length: 2 ** 50 }, 1); for (;;) {}"
const recursion = "const down = (n) => down(n + 1) + 1; down(0)"
const allocation = "const kept = []; for (;;) kept.push(new Uint8Array(1e6))"

it.effect("has default limits on memory, stack and output", () =>
  Effect.gen(function* () {
    const codes = [allocation, recursion, `ctx.put("a", "x".repeat(8.4e6))`, "for (;;) console.debug(1)"]
    const errors = yield* Effect.forEach(codes, (code) => failureOf(code, { timeout: "1 minute" }))
    expect(errors.map((error) => error.reason)).toEqual(["Memory", "Stack", "Output", "Output"])
    yield* contextAfter("const down = (n) => n && down(n - 1) + 1; down(2000)")
  }),
)

it.effect("takes its time limit from the layer, unless the step has its own", () =>
  Effect.gen(function* () {
    expect((yield* failureOf(loop)).description).toContain("longer than 20ms")
    expect((yield* failureOf(loop, { timeout: 40 })).description).toContain("longer than 40ms")
  }).pipe(Effect.provide(Script.layer({ timeout: 20 }))),
)

it.effect("a closed layer fails its running script, and those that come later", () =>
  Effect.gen(function* () {
    const [running, context] = yield* Effect.provide(
      Effect.all([Effect.forkDetach(failureOf(loop), { startImmediately: true }), Effect.context<never>()]),
      Script.layer({ timeout: "1 hour" }),
    )
    for (const error of [yield* Fiber.join(running), yield* Effect.provide(failureOf(""), context)]) {
      expect(error).toMatchObject({ reason: "Crashed", description: "The pool of workers was closed" })
    }
  }),
)

const oneWorker = Script.layer({ poolSize: 1, timeout: "1 minute", maxMemoryBytes: 32 * MiB, maxOutputBytes: 1e5 })

it.layer(oneWorker)("on one worker", (it) => {
  it.effect("a script has the language, ctx and console, and nothing of the host or of the run before", () =>
    Effect.gen(function* () {
      yield* contextAfter("globalThis.left = 1; Object.prototype.left = 1; JSON.parse = null")
      const names = "process require fetch setTimeout WebAssembly Buffer std os left".split(" ")
      const after = yield* contextAfter(
        `ctx.put("found", ctx.get("names").filter((name) => name in globalThis)); ctx.put("ctx", Object.keys(ctx))`,
        { names },
      )
      expect(after).toEqual({ names, found: [], ctx: ["get", "put"] })
    }),
  )

  it.effect.each([
    ["a loop", loop],
    ["a slow built-in", builtIn],
    ["a regular expression", `/^(a+)+$/.test("a".repeat(60) + "!")`],
    ["a chain of promises", "const again = () => { Promise.resolve().then(again) }; again()"],
    ["a loop that catches", "for (;;) try { for (;;) {} } catch {}"],
    ["a loop in an async function that nothing awaits", "(async () => { for (;;) {} })()"],
    ["a loop of reads", `for (let n = 0; ; n++) ctx.get("key" + n)`],
  ])("%s runs out of time while the host keeps ticking", ([, code]) =>
    Effect.gen(function* () {
      let ticks = 0
      const heartbeat = setInterval(() => ticks++, 10)
      const error = yield* failureOf(code!, { timeout: 100 })
      clearInterval(heartbeat)
      expect(error.reason).toBe("Timeout")
      expect(ticks).toBeGreaterThan(0)
      yield* nextRuleRuns
    }),
  )

  it.effect.each([
    ["Memory", "small objects", "const kept = new Map(); for (let n = 0; ; n++) kept.set(n, { n })"],
    ["Memory", "one string", `"x".repeat(2e8)`],
    ["Memory", "one buffer", "new ArrayBuffer(2 ** 31 - 1)"],
    ["Memory", "an allocation whose error is caught", `try { ${allocation} } catch {}`],
    ["Stack", "nested JSON", `JSON.parse("[".repeat(1e6))`],
    ["Stack", "nested code", "(".repeat(1e5)],
    ["Output", "many writes", `for (let n = 0; ; n++) ctx.put("key" + n, "x".repeat(1e3))`],
    ["Output", "a write whose error is caught", `try { ctx.put("a", "x".repeat(2e5)) } catch {}`],
  ])("the %s limit stops %s", ([reason, , code]) =>
    Effect.gen(function* () {
      expect((yield* failureOf(code!)).reason).toBe(reason)
      yield* nextRuleRuns
    }),
  )

  it.effect("an input or a context value larger than the memory is refused", () =>
    Effect.gen(function* () {
      const huge = "x".repeat(33 * MiB)
      const typed = Script.task("rule", Script.inline("export default () => 1"), { output: Schema.Number })
      expect((yield* Effect.flip(typed(huge))).reason).toBe("Memory")
      expect((yield* failureOf(`ctx.get("huge")`, { context: { huge } })).reason).toBe("Memory")
      yield* nextRuleRuns
    }),
  )

  it.effect("only the last write to a key counts as output, and logs before the limit are kept", () =>
    Effect.gen(function* () {
      yield* contextAfter(`for (let n = 0; n < 8; n++) ctx.put("a", "x".repeat(5e4))`)
      const { layer, logs } = capturedLogs()
      yield* Effect.provide(failureOf("for (;;) console.log(1)"), layer)
      expect(logs).toHaveLength(1_000)
    }),
  )

  it.effect("100 rules that recurse, hoard or take 5 MB never break the next", () =>
    Effect.gen(function* () {
      const input = "x".repeat(5e6)
      const length = Script.task("rule", Script.inline("export default (s) => s.length"), { output: Schema.Number })
      for (let round = 0; round < 100; round++) {
        if (round % 3 === 0) expect((yield* failureOf(recursion)).reason).toBe("Stack")
        if (round % 3 === 1) expect((yield* failureOf(allocation)).reason).toBe("Memory")
        if (round % 3 === 2) expect(yield* length(input)).toBe(5e6)
        yield* nextRuleRuns
      }
    }),
  )

  it.effect.each([loop, builtIn])("interruption stops %s, which writes nothing and keeps its logs", (code) =>
    Effect.gen(function* () {
      const started = yield* Deferred.make<void>()
      const signal = { toJSON: () => Deferred.doneUnsafe(started, Effect.void) }
      const store = new Map([["signal", signal]])
      const { layer, logs } = capturedLogs()
      const source = Script.inline(`ctx.put("a", 1); console.log("began"); ctx.get("signal"); ${code}`)
      const fiber = yield* Script.run("rule", source, { timeout: Infinity }).pipe(
        Effect.provideService(WorkflowContext.WorkflowContext, store),
        Effect.provide(layer),
        Effect.forkChild,
      )
      yield* Deferred.await(started)
      yield* Fiber.interrupt(fiber)
      assert.isFalse(store.has("a"))
      expect(logs).toMatchObject([{ message: "began" }])
      yield* nextRuleRuns
    }),
  )

  it.effect("scripts that wait for the worker each get their own context", () =>
    Effect.gen(function* () {
      const numbers = Array.from({ length: 50 }, (_, n) => n)
      const double = (n: number) => contextAfter(`ctx.put("n", ctx.get("n") * 2)`, { n })
      const results = yield* Effect.forEach(numbers, double, { concurrency: "unbounded" })
      expect(results).toEqual(numbers.map((n) => ({ n: n * 2 })))
    }),
  )
})
