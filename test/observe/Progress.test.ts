import { expect, it } from "@effect/vitest"
import { ConfigProvider, Effect, Fiber, Logger } from "effect"
import { TestClock } from "effect/testing"
import { Progress, Task, Trace, Workflow } from "effect-flows"
import { Boom, capturedLogs, errorsOf, timed, valueOf } from "../support/runs.ts"
import { order, takes } from "./order.ts"

/** Just enough of a terminal: what is on the screen after the text that was written. */
const terminal = (size?: { columns: number; rows: number }) => {
  const written: Array<string> = []
  const screen = () => {
    let lines: Array<string> = []
    for (const text of written) {
      // oxlint-disable-next-line no-control-regex
      const [, up = 0, rest] = /^(?:\r\u001b\[(\d+)A\u001b\[J)?(.*)$/s.exec(text)!
      // oxlint-disable-next-line no-control-regex
      const added = rest!.replace(/\u001b\[(\?7[lh]|\d+m)/g, "").split("\n")
      lines = [...lines.slice(0, lines.length - Number(up)), ...added.slice(0, -1)]
    }
    return lines
  }
  return { isTTY: true, ...size, write: (text: string) => written.push(text), written, screen }
}

const withEnv = (env: Record<string, string>) => Effect.provide(ConfigProvider.layer(ConfigProvider.fromEnv({ env })))

it.effect("redraws a live tree on a terminal, and leaves the finished one", () =>
  Effect.gen(function* () {
    const output = terminal()
    const fiber = yield* Effect.forkChild(Trace.record(Progress.show(order(), { output })).pipe(withEnv({})))
    yield* TestClock.adjust(100)
    expect(output.screen()).toEqual([
      "⠋ order [Saga]  100ms",
      "├── ✓ prepare [Parallel]  30ms",
      "├── ○ gift [Conditional]  skipped: the condition is false",
      "└── ⠋ charge  70ms",
      '    └── ✗ attempt 1  50ms  TimeoutError: Step "order/charge" timed out after 50…',
    ])
    yield* TestClock.adjust(100)
    expect(output.screen()[0]).toBe("⠙ order [Saga]  200ms")
    yield* TestClock.adjust(1000)
    const { exit, trace } = yield* Fiber.join(fiber)
    expect(errorsOf(exit)).toEqual([new Boom({ code: 7 })])
    expect(`${output.screen().join("\n")}\n`).toBe(Trace.tree(trace))
    expect(output.written).toHaveLength(3)
  }),
)

it.effect("fits a wide loop on a small screen, and ends cleanly when interrupted", () =>
  Effect.gen(function* () {
    const output = terminal({ columns: 44, rows: 6 })
    const items = Array.from({ length: 1000 }, (_, index) => index)
    const loop = Workflow.forEach("mail", items, () => takes("x".repeat(99), 70), { concurrency: 200 })
    const fiber = yield* Effect.forkChild(loop.pipe(Progress.show({ output }), withEnv({})))
    yield* TestClock.adjust(100)
    expect(output.screen().map((line) => line.length)).toEqual([23, 44, 44, 44, 41])
    expect(output.screen().at(-1)).toBe("└── not shown: 197 running, 200 succeeded")
    yield* Fiber.interrupt(fiber)
    expect(output.screen()[0]).toBe("■ mail [ForEach]  100ms *  interrupted")
  }),
)

it.effect("keeps log entries above the tree", () =>
  Effect.gen(function* () {
    const output = terminal()
    const logger = Logger.layer([Logger.make(({ message }) => output.write(`${String(message)}\n`))])
    const task = Task.make("t", Effect.andThen(Effect.delay(Effect.log("hello"), 150), Effect.sleep(100)))
    yield* timed(Progress.show(task, { output }).pipe(Effect.provide(logger), withEnv({})))
    expect(output.screen()).toEqual(["hello", "✓ t  250ms *"])
  }),
)

it.effect("uses colour unless NO_COLOR or the option says not to", () =>
  Effect.gen(function* () {
    const isColoured = Effect.fnUntraced(function* (env: Record<string, string>, color?: boolean) {
      const output = terminal()
      yield* Progress.show(Task.noop, { output, color }).pipe(withEnv(env))
      return output.written.join("").includes("\u001b[32m")
    })
    expect(yield* isColoured({})).toBe(true)
    expect(yield* isColoured({ NO_COLOR: "" })).toBe(true)
    expect(yield* isColoured({ NO_COLOR: "1" })).toBe(false)
    expect(yield* isColoured({}, false)).toBe(false)
    expect(yield* isColoured({ NO_COLOR: "1" }, true)).toBe(true)
  }),
)

it.effect("writes plain lines to a pipe or a dumb terminal", () =>
  Effect.gen(function* () {
    const workflow = Workflow.sequence("s", [takes("a\nb", 1500), Task.make("c", Effect.fail("no"))])
    for (const [isTTY, TERM] of [
      [false, "xterm"],
      [true, "dumb"],
    ] as const) {
      const output = { ...terminal(), isTTY }
      yield* timed(Progress.show(workflow, { output }).pipe(withEnv({ TERM })))
      expect(output.written.join("")).toBe(`\
s started
s/a\\nb started
s/a\\nb succeeded in 1.5s
s/c started
s/c failed after 0ms: no
s failed after 1.5s: no
`)
    }
  }),
)

it.effect("an output that throws is reported once, and does not change the outcome", () =>
  Effect.gen(function* () {
    for (const isTTY of [true, false]) {
      const { layer, logs } = capturedLogs()
      const output = { isTTY, write: () => JSON.parse("") }
      const task = Task.make("t", Effect.delay(Effect.succeed(1), 250))
      const { exit } = yield* timed(Progress.show(task, { output }).pipe(Effect.provide(layer), withEnv({})))
      expect([valueOf(exit), logs.map((log) => log.level)]).toEqual([1, ["WARN"]])
    }
    expect(() => Progress.show(Task.noop, {} as Progress.Options)).toThrow('Progress.show: "output" must be')
  }),
)
