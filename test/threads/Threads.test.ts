import { assert, expect, it } from "@effect/vitest"
import { Effect, Fiber, Schema } from "effect"
import { Workflow } from "effect-flows"
import { Threads } from "effect-flows/threads"
import { capturedLogs, errorsOf } from "../support/runs.ts"

const work = Threads.module<typeof import("./fixtures/work.ts")>(new URL("./fixtures/work.ts", import.meta.url))
const id = Threads.task(work, "id")
const echo = Threads.task(work, "echo")
const counter = () => new Int32Array(new SharedArrayBuffer(4))
const until = (holds: () => boolean) => Effect.repeat(Effect.sleep(5), { until: holds })
const oneWorker = Effect.provide(Threads.layer({ poolSize: 1 }))

it.live("calls a function on another thread, with no layer, and copies its values", () =>
  Effect.gen(function* () {
    const value = { at: new Date(1), big: 1n, map: new Map([[1, new Uint8Array(2)]]), none: undefined }
    expect(yield* id()).toBeGreaterThan(0)
    expect(yield* echo(value)).toStrictEqual(value)
    expect(yield* Threads.task(work, "chatter")()).toBeUndefined()
  }),
)

it.live("a module may be named by a path, or by the extension that it has once compiled", () =>
  Effect.gen(function* () {
    for (const location of ["test/threads/fixtures/work.ts", work.url.replace(/\.ts$/, ".js")]) {
      expect(yield* Threads.task(Threads.module(location), "echo")(7)).toBe(7)
    }
  }),
)

it.live("runs as many calls at once as the pool's size, and no more", () =>
  Effect.gen(function* () {
    const arrivals = counter()
    const meet = Threads.task(work, "meet")
    const ids = yield* Workflow.forEach("items", Array(12), () => meet(arrivals, 3), { concurrency: "unbounded" })
    expect(new Set(ids).size).toBe(3)
  }).pipe(Effect.provide(Threads.layer({ poolSize: 3 }))),
)

it.live("moves the buffers that `transfer` names", () =>
  Effect.gen(function* () {
    const bytes = new Uint8Array([1, 2, 3])
    const sum = Threads.task(work, "sum", { transfer: () => [bytes.buffer] })
    expect([yield* sum(bytes), bytes.length]).toEqual([6, 0])
  }),
)

it.live("carries an error back with its name, stack, fields and cause, as one atomic step", () =>
  Effect.gen(function* () {
    const step = Threads.task(work, "refuse", { name: "reserve" })()
    const { exit, failedStep } = yield* Workflow.execute(step)
    const error = errorsOf(exit)[0]!
    expect([step.plan.atomic, failedStep, error.reason]).toEqual([true, "reserve", "Thrown"])
    expect(error.message).toBe(`"refuse" of ${work.url} threw: OutOfStock: none left`)
    expect(error.cause).toMatchObject({
      sku: "tea",
      stack: expect.stringContaining("work.ts"),
      cause: { name: "RangeError", message: "count is 0" },
    })
    const codec = Schema.fromJsonString(Schema.toCodecJson(step.plan.schemas!.error!))
    const restored = Schema.decodeSync(codec)(Schema.encodeSync(codec)(error))
    expect(restored).toBeInstanceOf(Threads.ThreadError)
    expect(restored).toHaveProperty("message", error.message)
    expect((yield* Effect.flip(Threads.task(work, "reject")({ code: 7 }))).cause).toEqual({ code: 7 })
  }),
)

it.live("what cannot be loaded or copied fails the call and keeps the worker", () =>
  Effect.gen(function* () {
    const before = yield* id()
    const calls: Array<Effect.Effect<unknown, Threads.ThreadError>> = [
      Threads.task(Threads.module("no/such/module.js"), "f")(),
      Threads.task(Threads.module(work.url), "notAFunction")(),
      echo(() => 1),
      Threads.task(work, "closure")(),
    ]
    const errors = yield* Effect.forEach(calls, Effect.flip)
    expect(errors.map((error) => error.reason)).toEqual(["Load", "Load", "Uncopyable", "Uncopyable"])
    expect(errors[1]!.message).toContain(`no function "notAFunction". It has: chatter, closure`)
    expect(yield* id()).toBe(before)
  }).pipe(oneWorker),
)

it.live("interruption stops a busy worker, and a waiting call leaves it alone", () =>
  Effect.gen(function* () {
    const spins = counter()
    const busy = yield* Effect.forkChild(Threads.task(work, "spin")(spins))
    yield* until(() => Atomics.load(spins, 0) !== 0)
    const cancelled = yield* Effect.forkChild(echo(1), { startImmediately: true })
    const waiting = yield* Effect.forkChild(echo(2), { startImmediately: true })
    yield* Fiber.interrupt(cancelled)
    assert.isUndefined(busy.pollUnsafe())
    yield* Fiber.interrupt(busy)
    expect(yield* Fiber.join(waiting)).toBe(2)
    const stoppedAt = Atomics.load(spins, 0)
    yield* Effect.sleep(30)
    expect(Atomics.load(spins, 0)).toBe(stoppedAt)
  }).pipe(oneWorker),
)

it.live("a call that is interrupted while its worker starts leaves that worker for the next", () =>
  Effect.gen(function* () {
    const before = yield* oneWorker(id())
    const interrupted = Effect.flatMap(Effect.forkChild(id(), { startImmediately: true }), Fiber.interrupt)
    expect(yield* oneWorker(Effect.andThen(interrupted, id()))).toBe(before + 1)
  }),
)

it.live("a worker that exits, crashes or runs out of memory fails its call and is replaced", () =>
  Effect.gen(function* () {
    const calls: Array<[Effect.Effect<unknown, Threads.ThreadError>, string]> = [
      [Threads.task(work, "exit")(3), "exited with code 3"],
      [Threads.task(work, "crash")(), "stray"],
      [Threads.task(work, "hoard")(), "memory"],
    ]
    for (const [call, text] of calls) {
      expect(yield* Effect.flip(call)).toMatchObject({ reason: "Crashed", message: expect.stringContaining(text) })
      expect(yield* echo(1)).toBe(1)
    }
  }).pipe(Effect.provide(Threads.layer({ poolSize: 1, resourceLimits: { maxOldGenerationSizeMb: 32 } }))),
)

/** Resolves when the next worker that the process starts has ended. */
const nextWorkerEnds = () => new Promise((resolve) => process.once("worker", (worker) => worker.once("exit", resolve)))

it.live("a worker that crashes between calls is logged and replaced", () =>
  Effect.gen(function* () {
    const { layer, logs } = capturedLogs()
    const ended = nextWorkerEnds()
    yield* Threads.task(work, "throwLater")()
    yield* Effect.promise(() => ended)
    expect(yield* Effect.provide(echo(1), layer)).toBe(1)
    expect(logs).toMatchObject([{ level: "WARN", message: ["A worker ended between calls", { message: "stray" }] }])
  }).pipe(oneWorker),
)

it.live("workers end when they go unused, and with their layer", () =>
  Effect.gen(function* () {
    const idled = nextWorkerEnds()
    const twoCalls = Effect.all([id(), Effect.promise(() => idled), id()])
    const [first, , second] = yield* Effect.provide(twoCalls, Threads.layer({ idleTimeout: 10 }))
    expect(second).not.toBe(first)

    const closed = nextWorkerEnds()
    yield* Effect.provide(id(), Threads.layer({ idleTimeout: Infinity }))
    yield* Effect.promise(() => closed)
  }),
)

it("a bad option throws when it is built", () => {
  assert.throws(() => Threads.layer({ poolSize: 1.5 }), /"poolSize"/)
  assert.throws(() => Threads.layer({ idleTimeout: -1 }), /"idleTimeout"/)
  assert.throws(() => Threads.module(1 as never), /"location"/)
  assert.throws(() => Threads.task("work.ts" as never, "id" as never), /"module"/)
})
