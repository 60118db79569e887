import { describe, expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Workflow } from "effect-flows"
import { Script } from "effect-flows/script"
import { capturedLogs, errorsOf } from "../support/runs.ts"
import { contextAfter, failureOf, folder } from "./support.ts"

const task = (code: string) => Script.task("rule", Script.inline(code), { output: Schema.Unknown })

describe("ctx", () => {
  it.effect("reads the context and its own writes, and gives null for what is absent", () =>
    Effect.gen(function* () {
      const code = `ctx.put("n", ctx.get("n") + 1); ctx.put("n", ctx.get("n") * 10); ctx.put("none", ctx.get("absent"))`
      expect(yield* contextAfter(code, { n: 1 })).toEqual({ n: 20, none: null })
    }),
  )

  it.effect("values and keys cross unchanged, both ways", () =>
    Effect.gen(function* () {
      const texts = ["", "a\0b", "\ud800", "\u2028'\"\\`${x}", "😀", "\uFEFFa", "__proto__", "~script"]
      const plain = [null, true, 0, -0, 0.1, 2 ** 53, -1e-300, ...texts, [], { a: [{ b: 1 }] }]
      const rich = [undefined, NaN, -Infinity, -(10n ** 30n), new Date(5), new Uint8Array([0, 255]), new Set([1, NaN])]
      const keyed = Object.fromEntries(texts.map((text) => [text, ["Date", 1]]))
      const values = [...plain, ...rich, keyed, plain, rich, { plain, rich }, new Map([[new Date(1), { keyed }]])]
      const echo = task("export default (value) => value")
      for (const value of values) {
        expect(yield* echo(value)).toStrictEqual(value)
        expect((yield* contextAfter(`ctx.put("to", ctx.get("from"))`, { from: value }))["to"]).toStrictEqual(value)
      }
      const copy = `for (const key of ctx.get("keys")) ctx.put(key, ctx.get(key) + "!")`
      const after = yield* contextAfter(copy, [["keys", texts], ...texts.map((key) => [key, key] as const)])
      expect(Object.entries(after).slice(1)).toEqual(texts.map((key) => [key, `${key}!`]))
    }),
  )

  it.effect("bytes cross whole, as a part of a buffer, empty, or by the megabyte", () =>
    Effect.gen(function* () {
      const echo = task("export default (value) => value")
      const part = new Uint8Array([1, 2, 3]).subarray(1)
      expect(yield* echo([part, new Uint8Array(0), part])).toEqual([part, new Uint8Array(0), part])
      expect(yield* task("export default (bytes) => bytes.subarray(1)")(part)).toStrictEqual(new Uint8Array([3]))
      const large = Buffer.alloc(2e6, "ÿ\0é")
      expect(large.equals((yield* echo(large)) as Uint8Array)).toBe(true)
    }),
  )

  it.effect("a script gets copies: of an instance its fields, or what its toJSON gives", () =>
    Effect.gen(function* () {
      class Cart extends Schema.Class<Cart>("Cart")({ items: Schema.Array(Schema.String) }) {}
      const cart = new Cart({ items: ["tea"] })
      const code = `
        const cart = ctx.get("cart")
        cart.items.push("cake")
        ctx.put("seen", [cart, ctx.get("url")])
        cart.items.push("late")`
      const after = yield* contextAfter(code, { cart, url: new URL("file:///a") })
      expect(after["seen"]).toStrictEqual([{ items: ["tea", "cake"] }, "file:///a"])
      expect(cart.items).toEqual(["tea"])
    }),
  )

  it.effect("a value that cannot cross matters only if it is read", () =>
    Effect.gen(function* () {
      const loop: Array<unknown> = []
      const context = { n: 1, service: { db: { query: () => 1 } }, loop: (loop.push(loop), loop), pattern: /a/ }
      expect(yield* contextAfter(`ctx.put("n", ctx.get("n") + 1)`, context)).toMatchObject({ n: 2 })
      const errors = yield* Effect.forEach(["service", "loop", "pattern"], (key) =>
        failureOf(`\nctx.get("${key}")`, { context }),
      )
      expect(errors.map(({ description, line }) => [line, description])).toEqual([
        [2, `TypeError: ctx.get("service"): a function at db.query cannot be copied to a script`],
        [2, `TypeError: ctx.get("loop"): a circular reference at 0 cannot be copied to a script`],
        [2, `TypeError: ctx.get("pattern"): an object of type RegExp cannot be copied to a script`],
      ])
    }),
  )

  it.effect("a write that cannot cross fails at its line", () =>
    Effect.gen(function* () {
      for (const [args, problem] of [
        [`"a", { total() {} }`, "a function at total"],
        [`"a", [{ toJSON: () => Symbol() }]`, "a symbol at 0"],
        [`"a", Promise.resolve(1)`, "type Promise"],
        [`"a", ((a) => (a.a = a))({})`, "circular"],
        [`"a", ((a) => a.set(1, a))(new Map())`, "circular"],
        [`"a", ((a) => a.add({ a }))(new Set())`, "circular"],
        ["1, 1", "key must be a string"],
      ]) {
        const error = yield* failureOf(`\nctx.put(${args})`)
        expect(error).toMatchObject({ reason: "Thrown", line: 2, description: expect.stringContaining(problem!) })
      }
    }),
  )

  it.effect("a failed script writes nothing, nor does one whose result is refused", () =>
    Effect.gen(function* () {
      const typed = Script.task("rule", Script.inline(`export default () => ctx.put("a", 2)`), {
        output: Schema.String,
      })
      const throwing = Script.run("rule", Script.inline(`ctx.put("a", 2); throw new Error()`))
      for (const step of [throwing, Workflow.through(typed(0), Effect.asVoid)]) {
        const result = yield* Workflow.execute(step, { context: { a: 1 } })
        expect(result).toMatchObject({ status: "Failed", context: { a: 1 } })
      }
    }),
  )
})

describe("the typed form", () => {
  const Order = Schema.Struct({ cents: Schema.BigIntFromString.check(Schema.isGreaterThanBigInt(0n)) })
  const Quote = Schema.Struct({ until: Schema.DateFromString, got: Schema.String })
  const quote = (code: string) => Script.task("quote", Script.inline(code), { input: Order, output: Quote })

  it.effect("encodes the input, awaits the default export and decodes its result, with no context", () =>
    Effect.gen(function* () {
      const run = quote(`export default async ({ cents }) => ({ until: await "2030-01-01", got: cents })`)
      expect(yield* run({ cents: 5n })).toEqual({ until: new Date("2030-01-01"), got: "5" })
    }),
  )

  it.effect("says what does not fit", () =>
    Effect.gen(function* () {
      const errors = yield* Effect.forEach(
        [
          quote("export default () => ({})")({ cents: 0n }),
          task("export default () => 1")(() => 1),
          quote("export default () => ({ until: 1 })")({ cents: 1n }),
          task("export default () => () => 1")(0),
          task("export default () => new Promise(() => {})")(0),
          task("export const other = 1")(0),
          task(`export default () => ctx.put("a", ctx.get("a"))`)(0),
        ],
        (step) => Effect.flip<unknown, Script.ScriptError, never>(step),
      )
      expect(errors.map(({ description, reason }) => `${reason}: ${description}`)).toEqual(
        [
          /^Input: .*cents/s,
          /^Input: .*a function/,
          /^Result: .*until/s,
          /^Result: .*a function/,
          /^Result: .*never settle/,
          /^Load: .*default export/,
          /^Thrown: .*without a workflow context/,
        ].map((pattern) => expect.stringMatching(pattern)),
      )
    }),
  )

  it.effect("uses the context if there is one", () =>
    Effect.gen(function* () {
      const step = task(`export default (n) => ctx.put("sum", n + ctx.get("sum"))`)(2)
      expect((yield* Workflow.execute(step, { context: { sum: 1 } })).context).toEqual({ sum: 3 })
    }),
  )
})

describe("errors", () => {
  it.effect("give the file, line, message and frames", () =>
    Effect.gen(function* () {
      const { path } = yield* folder({
        "main.js": `import { check } from "./lib/check (old).js"\n\ncheck(-1)`,
        "lib/check (old).js": `export function check(n) {\n  if (n < 0) throw new RangeError("negative")\n}`,
        "imports-bad.js": `import "./bad.js"`,
        "bad.js": "const a = 1\nconst = 2",
      })
      const thrown = yield* failureOf(Script.file(path("main.js")))
      expect(thrown.reason).toBe("Thrown")
      expect(thrown.message).toMatch(/^lib\/check \(old\)\.js:2:\d+: RangeError: negative$/)
      expect(thrown.frames).toMatchObject([
        { function: "check", file: "lib/check (old).js", line: 2 },
        { file: "main.js", line: 3 },
      ])
      for (const entry of ["bad.js", "imports-bad.js"]) {
        expect(yield* failureOf(Script.file(path(entry)))).toMatchObject({ reason: "Syntax", file: "bad.js", line: 2 })
      }
    }),
  )

  it.effect("of the script's own class point at the throw, and not into the class", () =>
    Effect.gen(function* () {
      const { root } = yield* folder({
        "errors.js": `
          class Refused extends Error { constructor(why) { super(why); this.name = "Refused" } }
          export class TooYoung extends Refused {}`,
      })
      const source = Script.inline(`import { TooYoung } from "./errors.js"\nthrow new TooYoung("17")`, { root })
      const error = yield* failureOf(source)
      expect(error).toMatchObject({ file: "inline", line: 2, description: "Refused: 17", frames: [{ line: 2 }] })
    }),
  )

  it.effect("cover a rejection, bad JSON, and a thrown value that is no error", () =>
    Effect.gen(function* () {
      expect(yield* failureOf(`await 1\nawait Promise.reject(new Error("no"))`)).toMatchObject({ line: 2 })
      expect(yield* failureOf(`\nJSON.parse("{")`)).toMatchObject({ reason: "Thrown", file: "inline", line: 2 })
      const errors = yield* Effect.forEach([`"no"`, "null", "{ code: 7 }"], (value) => failureOf(`throw ${value}`))
      expect(errors.map((error) => error.message)).toEqual(
        ["no", "null", "{ code: 7 }"].map((text) => `inline: Uncaught ${text}`),
      )
    }),
  )

  it.effect("a script is one atomic step, whose error survives being stored", () =>
    Effect.gen(function* () {
      const step = Script.run("rule", Script.inline(`throw new Error("no")`))
      const { exit, failedStep } = yield* Workflow.execute(step)
      const [error] = errorsOf(exit)
      const codec = Schema.fromJsonString(Schema.toCodecJson(step.plan.schemas!.error!))
      const restored = Schema.decodeSync(codec)(Schema.encodeSync(codec)(error))
      expect([step.plan.atomic, failedStep]).toEqual([true, "rule"])
      expect(restored).toBeInstanceOf(Script.ScriptError)
      expect(restored).toMatchObject({ message: error!.message, frames: error!.frames })
    }),
  )
})

it.effect("runs that start together draw different random numbers", () =>
  Effect.gen(function* () {
    const draw = task("export default () => Math.random()")(0)
    const numbers = yield* Effect.all(
      Array.from({ length: 200 }, () => draw),
      { concurrency: 2 },
    )
    expect(new Set(numbers).size).toBe(200)
  }),
)

it.effect("console goes to the logger, also when the script then fails", () =>
  Effect.gen(function* () {
    const { layer, logs } = capturedLogs()
    const code = `
      console.log("total", 5, { a: [1n] })
      console.warn("%d%%", 5, new Error("hm"))
      console.error({ n: 1, method() {}, error: new TypeError("no") }, Promise.resolve(1), /a/, undefined)
      console.info(((a) => (a.a = a))({}))
      throw new Error()`
    yield* Effect.provide(failureOf(code), layer)
    expect(logs).toMatchObject([
      { level: "INFO", message: "total 5 { a: [ 1n ] }", annotations: { script: "inline" } },
      { level: "WARN", message: "5% Error: hm" },
      { level: "ERROR", message: "{ n: 1, method: [function], error: TypeError: no } [Promise] /a/ undefined" },
      { level: "INFO", message: "[cannot be shown: circular reference]" },
    ])
  }),
)
