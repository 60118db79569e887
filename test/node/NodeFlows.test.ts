import { assert, expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { TestConsole } from "effect/testing"
import { Task } from "effect-flows"
import { NodeFlows } from "effect-flows/node"
import { capturedLogs } from "../support/runs.ts"
import { settings } from "../tasks/support.ts"

const logged = (env: Record<string, string>, layer = NodeFlows.layer) =>
  Effect.gen(function* () {
    yield* Effect.provide(
      Effect.all([Task.log("quiet", { level: "Debug" }), Task.log("loud")]),
      Layer.provide(layer, settings(env)),
    )
    return { stdout: (yield* TestConsole.logLines).join("\n"), stderr: (yield* TestConsole.errorLines).join("\n") }
  }).pipe(Effect.provide(Layer.fresh(TestConsole.layer)))

it.effect("the level and the format come from Config, in any case", () =>
  Effect.gen(function* () {
    const { stdout } = yield* logged({ LOG_LEVEL: "debug", LOG_FORMAT: "JSON" })
    expect(stdout.split("\n").map((line) => JSON.parse(line).message)).toEqual(["quiet", "loud"])
    assert.match((yield* logged({ LOG_FORMAT: "logfmt" })).stdout, /^timestamp=.* level=INFO .*message=loud$/)
    assert.strictEqual((yield* logged({ LOG_LEVEL: "WARN" })).stdout, "")
  }),
)

it.effect("options win over Config, and every format can go to standard error", () =>
  Effect.gen(function* () {
    for (const logFormat of [undefined, "pretty", "json", "logfmt"] as const) {
      const output = yield* logged(
        { LOG_LEVEL: "None" },
        NodeFlows.layerWith({ logFormat, logLevel: "Debug", logTo: "stderr" }),
      )
      expect(output).toEqual({ stdout: "", stderr: expect.stringMatching(/quiet.*loud/s) })
    }
  }),
)

it.effect("with no settings, the loggers that are installed stay", () =>
  Effect.gen(function* () {
    const { layer, logs } = capturedLogs()
    yield* Effect.provide(logged({}), layer)
    expect(logs.map((entry) => entry.message)).toEqual(["loud"])
  }),
)

it.effect("a bad setting or option is refused, with its name and the choices", () =>
  Effect.gen(function* () {
    assert.match((yield* Effect.flip(logged({ LOG_FORMAT: "xml" }))).message, /logfmt.*LOG_FORMAT/s)
    assert.throws(() => NodeFlows.layerWith({ logTo: "file" as never }), /"logTo"/)
  }),
)
