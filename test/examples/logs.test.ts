import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { NodeFlows } from "effect-flows/node"
import { Files } from "effect-flows/tasks"
import { scan } from "../../examples/logs/scan.ts"
import { startAlerting, writeLog } from "../../examples/logs/sources.ts"

it.live("counts every line, raises an alert for each error, and keeps the line that it cannot read", () =>
  Effect.gen(function* () {
    const files = yield* writeLog
    const { byLine, url } = yield* startAlerting
    expect(yield* scan(files, url)).toEqual({ info: 9_899, warn: 97, error: 3, unreadable: 1 })
    expect(byLine).toEqual({ 3000: "payment 3000 failed", 6000: "payment 6000 failed", 9000: "payment 9000 failed" })
    expect(yield* Files.read(files.unreadable)).toBe('4321: {"level":"info","mess\n')
  }).pipe(Effect.provide(NodeFlows.layer)),
)
