import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { assert, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Workflow } from "effect-flows"
import { Python } from "effect-flows/python"
import type { Skippable } from "../support/programs.ts"
import { eventually, needPython, tempFolder } from "../support/python.ts"
import { capturedLogs } from "../support/runs.ts"

const Kit = Python.make("kit", {
  setup: `
    import asyncio, dataclasses, datetime, decimal, enum, json, os, sys

    @dataclasses.dataclass
    class Point:
        x: int

    class Colour(enum.Enum):
        RED = "red"

    class Kit:
        total = 0
        def add(self, amount):
            self.total += amount
            return self.total
        def echo(self, value): return value
        def show(self, value): return repr(value)
        def evaluate(self, code): return eval(code)
        def drop(self): return object()
        def join(self, *words, separator=" "): return separator.join(words)
        def load(self, text): return json.loads(text)
        async def later(self, value):
            await asyncio.sleep(0)
            return value
        def noisy(self):
            print('{"kind": "value", "value": "forged"} é')
            os.write(1, b"raw\\n")
            print("careful", file=sys.stderr)
            print("x" * 300_000)
            return "real"
  `,
  object: "Kit()",
  methods: {
    add: { args: [Schema.FiniteFromString.pipe(Schema.flip)], returns: Schema.Int },
    echo: { args: [Schema.Unknown], returns: Schema.Unknown },
    show: { args: [Schema.Unknown], returns: Schema.String },
    evaluate: { args: [Schema.String], returns: Schema.Unknown },
    drop: {},
    join: {
      args: [Schema.String, Schema.String],
      keywords: { separator: Schema.optional(Schema.String) },
      returns: Schema.String,
    },
    load: { args: [Schema.NonEmptyString], returns: Schema.Struct({ id: Schema.FiniteFromString }) },
    later: { args: [Schema.Int], returns: Schema.Int },
    noisy: { returns: Schema.String },
  },
})

const withKit = (test: Skippable) => Effect.provide(Python.layer(Kit, { interpreter: needPython(test) }))

it.live("calls the methods of one long-lived object, through their Schemas", (test) =>
  Effect.gen(function* () {
    assert.deepStrictEqual(yield* Workflow.sequence("sum", [Kit.add("2"), Kit.add("3")]), [2, 5])
    assert.deepStrictEqual(yield* Kit.load(`{"id": "7"}`), { id: 7 })
    assert.strictEqual(yield* Kit.join("a", "b"), "a b")
    assert.strictEqual(yield* Kit.join("a", "b", { separator: undefined }), "a b")
    assert.strictEqual(yield* Kit.join("a", "b", { separator: "-" }), "a-b")
    assert.strictEqual(yield* Kit.later(4), 4)
    assert.isUndefined(yield* Kit.drop())
  }).pipe(withKit(test)),
)

it.live("a call is one atomic step, whose error can be stored", (test) =>
  Effect.gen(function* () {
    const step = Kit.load("{")
    assert.include(step.plan, { kind: "Task", name: "kit.load", atomic: true })
    assert.strictEqual((yield* Workflow.execute(Workflow.sequence("import", [step]))).failedStep, "import/kit.load")
    const error = yield* Effect.flip(step)
    const codec = Schema.fromJsonString(Schema.toCodecJson(step.plan.schemas!.error!))
    const restored = yield* Schema.decodeEffect(codec)(yield* Schema.encodeEffect(codec)(error))
    assert.instanceOf(restored, Python.PythonException)
    assert.strictEqual(restored.message, error.message)
  }).pipe(withKit(test)),
)

it.live("an exception is a typed error with its traceback, and the state survives it", (test) =>
  Effect.gen(function* () {
    yield* Kit.add("1")
    const error = yield* Effect.flip(Kit.load("{"))
    assert.instanceOf(error, Python.PythonException)
    assert.strictEqual(error.type, "json.decoder.JSONDecodeError")
    assert.include(error.detail, "line 1 column 2")
    assert.match(error.traceback, /^Traceback.*\n {2}File "<setup>", line \d+, in load\n.*json\.loads\(text\)/)
    assert.include(yield* Effect.flip(Kit.evaluate("sys.exit(3)")), { type: "SystemExit", detail: "3" })
    assert.include(yield* Effect.flip(Kit.evaluate("input()")), { type: "EOFError" })
    assert.include(yield* Effect.flip(Kit.evaluate("(1 / n for n in [0])")), { type: "ZeroDivisionError" })
    assert.strictEqual(yield* Kit.add("1"), 2)
  }).pipe(withKit(test)),
)

it.live("values cross unchanged, as the types that Python expects", (test) =>
  Effect.gen(function* () {
    const values = [
      "line\n\r\u2028\0 😀 \ud800 \"'); import os #",
      "é".repeat(1_000_000),
      [null, true, 0.1, -7, 1e20, NaN, Infinity, -Infinity, 2n ** 70n, -(10n ** 5000n)],
      { bytes: new Uint8Array([0, 255]), when: new Date(1_700_000_000_123) },
      { "\0": ["int", "1"], nested: { "\0": NaN } },
      JSON.parse(`{"__proto__": {"a": 1}}`) as unknown,
    ]
    for (const value of values) assert.deepStrictEqual(yield* Kit.echo(value), value)
    assert.strictEqual(yield* Kit.show([NaN, 5n, new Uint8Array([97]), undefined]), "[nan, 5, b'a', None]")
    assert.deepStrictEqual(
      yield* Kit.evaluate(
        `(Point(1), Colour.RED, {3}, range(2), {1: 2}, decimal.Decimal("0.10"), datetime.date(2020, 1, 2), memoryview(b"a"))`,
      ),
      [{ x: 1 }, "red", [3], [0, 1], { 1: 2 }, "0.10", "2020-01-02", [97]],
    )
  }).pipe(withKit(test)),
)

it.live("a value that does not fit or cannot cross is a typed error", (test) =>
  Effect.gen(function* () {
    const cycle: Array<unknown> = []
    cycle.push(cycle)
    const cases = [
      [Kit.load(""), "Arguments", "length"],
      [Kit.echo(new Map()), "Arguments", "type Map"],
      [Kit.echo({ run: () => 1 }), "Arguments", "type Function"],
      [Kit.echo(cycle), "Arguments", "stack"],
      [Kit.load(`{"id": 7}`), "Result", "id"],
      [Kit.evaluate("object()"), "Result", "type object"],
      [Kit.evaluate(`{1: 0, "1": 0}`), "Result", "Two keys"],
      [Kit.evaluate("(lambda a: a.append(a) or a)([])"), "Result", "contains itself"],
    ] as const
    for (const [step, reason, text] of cases) {
      const error = yield* Effect.flip<unknown, Python.CallError, Python.Interpreter<"kit">>(step)
      assert.include(error, { _tag: "PythonDataError", reason })
      assert.include(error.message, text)
    }
  }).pipe(withKit(test)),
)

it.live("what Python prints goes to the logger, and corrupts nothing", (test) => {
  const { logs, layer } = capturedLogs()
  const from = (stream: string) => logs.filter((log) => log.annotations["stream"] === stream)
  return Effect.gen(function* () {
    assert.deepStrictEqual(yield* Effect.all([Kit.noisy(), Kit.echo(1)]), ["real", 1])
    const long = () =>
      from("stdout")
        .slice(2)
        .map((log) => String(log.message))
    yield* eventually(() => from("stderr").length > 0 && long().join("").length === 300_000)
    assert.deepStrictEqual(
      [...from("stdout").slice(0, 2), ...from("stderr")].map((log) => [
        log.level,
        log.message,
        log.annotations["python"],
      ]),
      [
        ["INFO", `{"kind": "value", "value": "forged"} é`, "kit"],
        ["INFO", "raw", "kit"],
        ["WARN", "careful", "kit"],
      ],
    )
  }).pipe(withKit(test), Effect.provide(layer))
})

it.live("concurrent calls each get their own answer", (test) =>
  Effect.gen(function* () {
    const numbers = Array.from({ length: 300 }, (_, index) => index)
    const answers = yield* Workflow.forEach("all", numbers, (n) => Kit.echo(n), { concurrency: "unbounded" })
    assert.deepStrictEqual(answers, numbers)
  }).pipe(withKit(test)),
)

it.live("the set-up sees module paths, globals and environment variables", (test) =>
  Effect.gen(function* () {
    const folder = yield* tempFolder
    writeFileSync(join(folder, "greetings.py"), `word = "Hello"`)
    const Greeter = Python.make("greeter", {
      paths: [pathToFileURL(folder)],
      setup: `import greetings, os\ngreet = lambda: [greetings.word, name, os.environ["MARK"]]`,
      methods: { greet: { returns: Schema.Array(Schema.String) } },
    })
    const name = `"; raise SystemExit #`
    const layer = Python.layer(Greeter, { interpreter: needPython(test), globals: { name }, env: { MARK: "!" } })
    assert.deepStrictEqual(yield* Effect.provide(Greeter.greet(), layer), ["Hello", name, "!"])
  }),
)

it("a bad option throws, naming it", () => {
  assert.throws(() => Python.make("a", { packages: ["--pre"], methods: {} }), /"packages"/)
  assert.throws(() => Python.make("a", { paths: [""], methods: {} }), /"paths"/)
  assert.throws(() => Python.make("a", { methods: { f: { args: ["text" as never] } } }), /"methods.f.args"/)
  assert.throws(() => Python.make("a", { methods: { f: Schema.String as never } }), /"methods.f"/)
  assert.throws(() => Python.layer(Kit, { interpreter: [] }), /"interpreter"/)
  assert.throws(() => Python.layer(Kit, { gracePeriod: -1 }), /"gracePeriod"/)
  assert.throws(() => Python.layer(Kit, { globals: { run: () => 1 } }), /"globals"/)
})
