import { expect, it } from "@effect/vitest"
import { Effect, Redacted, References } from "effect"
import { Task } from "effect-flows"
import { capturedLogs } from "../support/runs.ts"

const logged = (task: Effect.Effect<void>) => {
  const { layer, logs } = capturedLogs()
  return task.pipe(
    Effect.provide(layer),
    Effect.provideService(References.MinimumLogLevel, "All"),
    Effect.map(() => logs[0]!),
  )
}

it.effect.each(["Trace", "Debug", "Info", "Warn", "Error"] as const)("logs at %s", (level) =>
  Effect.map(logged(Task.log("hello", { level })), (log) =>
    expect([log.level, log.message]).toEqual([level.toUpperCase(), "hello"]),
  ),
)

it.effect("fills each {} once, and loses no parameter", () =>
  Effect.gen(function* () {
    const message = (text: string, ...parameters: Array<unknown>) =>
      Effect.map(logged(Task.log(text, { parameters })), (log) => log.message)
    expect(yield* message("{} paid {} {}", "{} $&", { total: 5 })).toBe('{} $& paid {"total":5} {}')
    expect(yield* message("token {}", Redacted.make("secret"), 2)).toEqual(["token <redacted>", 2])
  }),
)

it.effect("attaches the logger's name and an error, beside the parameters", () =>
  Effect.gen(function* () {
    const log = yield* logged(
      Task.log("order {}", { level: "Error", parameters: [7], logger: "billing", error: new Error("declined") }),
    )
    expect([log.message, log.annotations]).toEqual(["order 7", { logger: "billing" }])
    expect(log.cause).toContain("declined")
  }),
)
