import { afterAll, assert, expect, it } from "@effect/vitest"
import { execFile, spawn } from "node:child_process"
import { once } from "node:events"
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { createInterface } from "node:readline"
import { promisify } from "node:util"
import { needPython } from "./support/python.ts"

const run = promisify(execFile)
const timeout = 240_000
// Away from the checkout, so that an executable cannot lean on its node_modules.
const cwd = mkdtempSync(join(tmpdir(), "effect-flows-executable-"))
afterAll(() => rmSync(cwd, { recursive: true }))

const build = async (entry: string, name: string) => {
  await run(process.execPath, ["scripts/build-executable.ts", entry, join(cwd, name)])
  return join(cwd, name)
}

it.concurrent("runs scripts and threads from one file, and leaves nothing behind", { timeout }, async () => {
  const program = await build("test/fixtures/executable/main.ts", "rules")
  const TMPDIR = join(cwd, "unpacked")
  mkdirSync(TMPDIR)
  writeFileSync(join(cwd, "double.js"), "export default (n) => n * 2")
  const { stderr, stdout } = await run(program, ["double.js"], { cwd, env: { TMPDIR } })
  const quote = { cents: 95, discounts: ["member"] }
  expect(JSON.parse(stdout)).toEqual({
    outside: 42,
    folder: quote,
    bundled: quote,
    rooted: quote,
    thread: "from a thread",
  })
  expect([stderr, readdirSync(TMPDIR)]).toEqual(["", []])
})

it.concurrent("the sentiment service answers from one file", { timeout }, async (test) => {
  const PYTHON = needPython(test, "nltk")
  const service = spawn(await build("examples/sentiment/main.ts", "sentiment"), {
    cwd,
    env: { ...process.env, PORT: "0", PIP_NO_INDEX: "1", PYTHON, VADER_LEXICON: undefined },
    stdio: ["ignore", "pipe", "inherit"],
  })
  test.onTestFinished(async () => {
    if (service.kill()) await once(service, "exit")
  })
  const { value: line = "" } = await createInterface(service.stdout)[Symbol.asyncIterator]().next()
  const url = /^Listening on (http:\/\/127\.0\.0\.1:\d+)$/.exec(line)?.[1] ?? assert.fail(`It did not start: ${line}`)
  const scores = (await (await fetch(`${url}/analyze?text=I'm+happy`)).json()) as { readonly compound: number }
  expect(scores.compound).toBeGreaterThan(0.1)
  expect((await fetch(url)).headers.get("content-type")).toContain("text/html")
})

it("says so when the entry does not exist", async () => {
  await expect(build("no/such/main.ts", "none")).rejects.toMatchObject({
    code: 2,
    stderr: expect.stringContaining("There is no"),
  })
})
