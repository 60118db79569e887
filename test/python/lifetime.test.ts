import { spawn } from "node:child_process"
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { assert, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Logger, Schema } from "effect"
import { Workflow } from "effect-flows"
import { Python } from "effect-flows/python"
import type { Skippable } from "../support/programs.ts"
import { eventually, isRunning, needPython, tempFolder } from "../support/python.ts"

const Box = Python.make("box", {
  setup: `
    import asyncio, atexit, itertools, os, pathlib, subprocess, sys, time
    folder = pathlib.Path(folder)
    def mark(name): (folder / name).touch()
    with open(folder / "starts", "a") as starts: starts.write("x")
    while (folder / "hold").exists(): time.sleep(0.01)
    assert not (folder / "broken").exists(), "told to fail"
    atexit.register(mark, "exited")

    pid = os.getpid
    def run(code): exec(code, globals())
    def helper(): return subprocess.Popen(["sleep", "600"]).pid
    async def nap():
        try:
            mark("began")
            await asyncio.sleep(600)
        finally:
            mark("tidied")
  `,
  methods: { pid: { returns: Schema.Int }, run: { args: [Schema.String] }, helper: { returns: Schema.Int }, nap: {} },
})

const fixture = Effect.fnUntraced(function* (test: Skippable, options?: Python.LayerOptions) {
  const interpreter = needPython(test)
  const folder = yield* tempFolder
  const file = (name: string) => join(folder, name)
  return {
    file,
    layer: Python.layer(Box, { interpreter, globals: { folder }, ...options }).pipe(Layer.provide(Logger.layer([]))),
    starts: () => readFileSync(file("starts"), "utf8").length,
    /** Forks a call, and waits until Python is inside it. */
    begun: Effect.fnUntraced(function* <A, E, R>(call: Effect.Effect<A, E, R>) {
      for (const name of ["began", "tidied"]) rmSync(file(name), { force: true })
      const fiber = yield* Effect.forkChild(call)
      yield* eventually(() => existsSync(file("began")))
      return fiber
    }),
  }
})

const patient = { gracePeriod: "30 seconds" } as const
const tidying = (code: string) => Box.run(`try:\n mark("began")\n ${code}\nfinally:\n time.sleep(0.05); mark("tidied")`)

it.live("interruption stops a call, lets it tidy up, and keeps the interpreter", (test) =>
  Effect.gen(function* () {
    const { layer, file, begun, starts } = yield* fixture(test, patient)
    yield* Effect.gen(function* () {
      yield* Box.run("import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)")
      for (const call of [tidying("time.sleep(600)"), tidying("while True: pass"), Box.nap()]) {
        yield* Fiber.interrupt(yield* begun(call))
        assert.isTrue(existsSync(file("tidied")))
      }
      const error = yield* Effect.flip(Workflow.timeout(Box.run("time.sleep(600)"), "20 millis"))
      assert.strictEqual(error._tag, "TimeoutError")
      yield* Box.pid()
      assert.strictEqual(starts(), 1)
    }).pipe(Effect.provide(layer))
  }),
)

it.live("an interruption at any moment touches no other call", (test) =>
  Effect.gen(function* () {
    const { layer, file, begun } = yield* fixture(test, patient)
    yield* Effect.gen(function* () {
      const pid = yield* Box.pid()
      for (let round = 0; round < 150; round++) {
        const call = Box.run(round % 3 === 0 ? "time.sleep(600)" : `time.sleep(${(round % 7) / 4000})`)
        const fiber = yield* Effect.forkChild(call, { startImmediately: true })
        if (round % 2 === 0) yield* Effect.sleep(1)
        assert.strictEqual((yield* Effect.all([Fiber.interrupt(fiber), Box.pid()], { concurrency: 2 }))[1], pid)
      }
      const running = yield* begun(Box.run(`mark("began")\nwhile not (folder / "go").exists(): time.sleep(0.01)`))
      yield* Effect.flip(Workflow.timeout(Box.run(`mark("queued")`), "20 millis"))
      writeFileSync(file("go"), "")
      yield* Fiber.join(running)
      yield* Box.pid()
      assert.isFalse(existsSync(file("queued")))
    }).pipe(Effect.provide(layer))
  }),
)

it.live("a call that ignores the interruption is killed, with what it started", (test) =>
  Effect.gen(function* () {
    const { layer, begun, starts } = yield* fixture(test)
    yield* Effect.gen(function* () {
      const [pid, helper] = yield* Effect.all([Box.pid(), Box.helper()])
      const stubborn = `import signal; signal.signal(2, signal.SIG_IGN); mark("began"); sum(itertools.repeat(1))`
      yield* Fiber.interrupt(yield* begun(Box.run(stubborn)))
      assert.isFalse(isRunning(pid))
      yield* eventually(() => !isRunning(helper))
      assert.notStrictEqual(yield* Box.pid(), pid)
      assert.strictEqual(starts(), 2)
    }).pipe(Effect.provide(layer))
  }),
)

it.live("a crash fails only its own call, and the set-up runs again", (test) =>
  Effect.gen(function* () {
    const { layer, starts } = yield* fixture(test)
    yield* Effect.gen(function* () {
      const crash = Effect.flip(Box.run(`print("last words", file=sys.stderr); os._exit(7)`))
      const [error, pid] = yield* Effect.all([crash, Box.pid()], { concurrency: 2 })
      assert.include(error, { _tag: "PythonCrash", call: "box.run", exitCode: 7, signal: null, stderr: "last words" })
      assert.isTrue(isRunning(pid))
      assert.include(yield* Effect.flip(Box.run("os.kill(pid(), 9)")), { exitCode: null, signal: "SIGKILL" })
      process.kill(yield* Box.pid(), "SIGKILL")
      yield* Workflow.retry(Box.pid(), { times: 1 })
      assert.strictEqual(starts(), 4)
    }).pipe(Effect.provide(layer))
  }),
)

it.live("a failed restart is tried again, and a caller's timeout does not cut one short", (test) =>
  Effect.gen(function* () {
    const { layer, file, starts } = yield* fixture(test)
    yield* Effect.gen(function* () {
      yield* Effect.flip(Box.run(`mark("broken"); os._exit(1)`))
      const error = yield* Effect.flip(Box.pid())
      assert.include(error, { _tag: "PythonUnavailable", reason: "Setup" })
      assert.include(error.message, "told to fail")
      rmSync(file("broken"))
      writeFileSync(file("hold"), "")
      yield* Effect.flip(Workflow.timeout(Box.pid(), "20 millis"))
      yield* eventually(() => starts() === 3)
      rmSync(file("hold"))
      yield* Box.pid()
      assert.strictEqual(starts(), 3)
    }).pipe(Effect.provide(layer))
  }),
)

it.live("a set-up that hangs is stopped", (test) =>
  Effect.gen(function* () {
    const { layer, file } = yield* fixture(test, { setupTimeout: "100 millis" })
    writeFileSync(file("hold"), "")
    assert.include((yield* Effect.flip(Layer.build(layer))).message, "passed its limit of 100ms")
  }),
)

it.live("closing the layer ends Python in good order, and later calls fail", (test) =>
  Effect.gen(function* () {
    const { layer, file } = yield* fixture(test)
    const [pid, helper, context] = yield* Effect.provide(
      Effect.all([Box.pid(), Box.helper(), Effect.context<Python.Interpreter<"box">>()]),
      layer,
    )
    assert.isFalse(isRunning(pid))
    assert.isTrue(existsSync(file("exited")))
    yield* eventually(() => !isRunning(helper))
    assert.include(yield* Effect.flip(Effect.provide(Box.pid(), context)), { reason: "Closed" })
  }),
)

it.live("Python ends with a host that is killed, even inside native code", (test) =>
  Effect.gen(function* () {
    const interpreter = needPython(test)
    const report = join(yield* tempFolder, "pids")
    const script = fileURLToPath(new URL("host.ts", import.meta.url))
    const host = yield* Effect.acquireRelease(
      Effect.sync(() => spawn(process.execPath, [script, interpreter, report], { stdio: "inherit" })),
      (child) => Effect.sync(() => child.kill("SIGKILL")),
    )
    yield* eventually(() => existsSync(report))
    const pids = JSON.parse(readFileSync(report, "utf8")) as Array<number>
    assert.deepStrictEqual(pids.map(isRunning), [true, true])
    host.kill("SIGKILL")
    yield* eventually(() => !pids.some(isRunning))
  }),
)
