import { expect, it } from "@effect/vitest"
import { execFile } from "node:child_process"
import { promisify } from "node:util"

const program = `
  import * as Effect from "effect/Effect"
  import * as Schema from "effect/Schema"
  import { Script } from "./src/script/index.ts"
  import { Threads } from "./src/threads/index.ts"
  const double = Script.task("double", Script.inline("export default (n) => n * 2"), { output: Schema.Number })
  const print = Threads.task(Threads.module("test/threads/fixtures/work.ts"), "print")
  await Effect.runPromise(Effect.flatMap(double(100), print))`

it.each([
  ["Node", []],
  ["tsx", ["--import", "tsx"]],
])("under %s, the default pools let the process end, with all that workers printed", async (_, flags) => {
  const args = [...flags, "--input-type=module", "--eval", program]
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 50_000 })
  expect(stdout.trimEnd().split("\n")).toEqual(Array.from({ length: 200 }, (_, line) => `line ${line}`))
})
