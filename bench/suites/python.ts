import { spawn, spawnSync } from "node:child_process"
import { createInterface } from "node:readline"
import { Effect, Fiber, Layer, Logger, ManagedRuntime, Schema } from "effect"
import { Workflow } from "../../src/index.ts"
import { Python } from "../../src/python/index.ts"
import { compare, formatMillis, median, report } from "../harness.ts"

const withNltk = ["/usr/bin/python3", "python3"].find((python) => spawnSync(python, ["-c", "import nltk"]).status === 0)
const interpreter = withNltk ?? "python3"

const millisOf = async (run: () => Promise<unknown>) => {
  const start = performance.now()
  await run()
  return performance.now() - start
}

const measure = async (name: string, rounds: number, round: () => Promise<number>, under?: number) => {
  const times: Array<number> = []
  while (times.length < rounds) times.push(await round())
  const figure = median(times)
  report(name, formatMillis(figure), under ? { text: `under ${formatMillis(under)}`, met: figure < under } : undefined)
}

const timeToReady = (library: Python.Library<string, {}>) => async () => {
  const runtime = ManagedRuntime.make(Python.layer(library, { interpreter, install: false }))
  const millis = await millisOf(() => runtime.runPromise(Effect.void))
  await runtime.dispose()
  return millis
}

await measure("ready, with no set-up", 7, timeToReady(Python.make("empty", { methods: {} })))
if (withNltk === undefined) {
  report("ready, with NLTK's VADER", "skipped: no python3 has nltk")
} else {
  const vader = Python.make("vader", { packages: ["nltk"], setup: "import nltk.sentiment.vader", methods: {} })
  await measure("ready, with NLTK's VADER", 7, timeToReady(vader), 500)
  const bareImport = async () => spawnSync(interpreter, ["-c", "import nltk.sentiment.vader, os; os._exit(0)"])
  await measure("  bare Python, to import it", 7, () => millisOf(bareImport))
}

const Bench = Python.make("bench", {
  setup: `
    import itertools, time
    echo = rows = lambda value: value
    def sleep(): time.sleep(600)
    def native(): sum(itertools.repeat(1))
  `,
  methods: {
    echo: { args: [Schema.String], returns: Schema.String },
    rows: { args: [Schema.Array(Schema.Finite)], returns: Schema.Array(Schema.Finite) },
    sleep: {},
    native: {},
  },
})
const runtime = ManagedRuntime.make(Layer.provide(Python.layer(Bench, { interpreter }), Logger.layer([])))
const echo = () => runtime.runPromise(Bench.echo("hello"))

const bareProgram = "import json, sys\nfor line in sys.stdin: print(json.dumps(json.loads(line)), flush=True)"
const bare = spawn(interpreter, ["-c", bareProgram], { stdio: ["pipe", "pipe", "inherit"] })
const bareLines = createInterface(bare.stdout)
const bareEcho = (value: unknown) => () =>
  new Promise((resolve) => {
    bareLines.once("line", (line) => resolve(JSON.parse(line)))
    bare.stdin.write(`${JSON.stringify(value)}\n`)
  })

await echo()
await compare({ name: "a call", ours: echo, rivals: { "bare JSON lines": { run: bareEcho("hello") } } })
await measure("a call, median", 5_000, () => millisOf(echo), 0.5)

for (const length of [1_000, 10_000]) {
  const numbers = Array.from({ length }, (_, index) => index / 7)
  await compare({
    name: `a call that sends and returns ${length} numbers`,
    ours: () => runtime.runPromise(Bench.rows(numbers)),
    rivals: { "bare JSON lines": { run: bareEcho(numbers) } },
    rounds: 7,
  })
  const all = Workflow.forEach("all", numbers, () => Bench.echo("hello"), { concurrency: "unbounded" })
  await measure(
    `a call among ${length} at once`,
    3,
    async () => (await millisOf(() => runtime.runPromise(all))) / length,
  )
}

for (const [name, call] of [
  ["cancelling a call that sleeps", Bench.sleep()],
  ["cancelling native code, which takes a kill", Bench.native()],
] as const) {
  const round = async () => {
    await echo()
    const fiber = runtime.runFork(call)
    await Effect.runPromise(Effect.sleep(30))
    return millisOf(() => Effect.runPromise(Fiber.interrupt(fiber)))
  }
  await measure(name, 7, round, 200)
}

bare.stdin.end()
await runtime.dispose()
