import { readFileSync } from "node:fs"
import { Effect } from "effect"
import { assert, describe, it } from "vitest"
import manifest from "../../package.json" with { type: "json" }
import { serve } from "../support/http.ts"
import { exited, fixture, jsonOf, logged, source, workspace } from "./support.ts"

const registry = ["--registry", fixture("registry.ts")]
const restock = readFileSync(new URL("../definitions/fixtures/restock.yaml", import.meta.url))
const flow = (steps: string) => ({ "flow.yaml": `name: flow\nsteps: ${steps}` })
const saga = (undo: string) => flow(`[saga: [{ ${logged("do")}, as: done, compensate: { ${undo} } }, delay: 1h]]`)

describe("run", () => {
  it("runs restock.yaml with progress and a report", () =>
    Effect.gen(function* () {
      const { requests, url } = yield* serve((response, { url }) => {
        const body = url.startsWith("/stock") ? [{ sku: "a", count: 1 }] : { id: 7 }
        response.setHeader("content-type", "application/json").end(JSON.stringify(body))
      })
      const { read, run } = workspace({ "restock.yaml": restock })
      const ended = yield* Effect.promise(() =>
        run("run", "restock.yaml", "--input", `{"api": "${url}"}`, "--report", "r/run.html"),
      )
      assert.include(exited(ended, 0).stderr, "restock/fetch stock succeeded")
      assert.match(ended.stdout, /^low: +\[\{ sku: "a", count: 1 \}\]$/m)
      assert.strictEqual(requests.at(-1)!.body.toString(), '{"sku":"a","count":9}')
      assert.strictEqual(read("out/north.txt"), "1 items were low")
      assert.include(read("r/run.html"), "place order")
    }).pipe(Effect.scoped, Effect.runPromise))

  it("prints one object whatever logs and whatever the context holds, in full, to a slow reader", async () => {
    const { start } = workspace({
      ...flow(
        `[log: from a step, script: s.js, { use: awkward, as: odd }, { use: large, as: large }, { use: greet, with: { who: "\${who}" }, as: greeting }]`,
      ),
      "s.js": 'console.log("from a script")',
      "in.json": Buffer.from('\uFEFF{"who": "Zoë"}\r\n', "utf16le"),
    })
    const { child, ended, says } = start("run", "flow.yaml", "--json", "--input", "@in.json", ...registry)
    child.stdout.pause()
    await says("Success")
    setTimeout(() => child.stdout.resume(), 300)
    const odd = {
      big: "1180591620717411303424",
      bytes: "AQI=",
      date: "1970-01-01T00:00:00.000Z",
      secret: "<redacted>",
      self: "[Circular]",
    }
    const context = { who: "Zoë", odd, large: "x".repeat(4_000_000), greeting: "hello Zoë" }
    assert.deepStrictEqual(jsonOf(await ended, 0), { status: "Success", context })
    for (const text of ["the module is loaded", "from a step", "from a script", "noise"])
      assert.include((await ended).stderr, text)
  })

  it("runs to its end when nobody reads its output", async () => {
    const { read, start } = workspace(flow(`[log: a, { use: large, as: large }, ${logged("end")}]`))
    const { child, ended } = start("run", "flow.yaml", "--json", ...registry)
    child.stdout.destroy()
    child.stderr.destroy()
    exited(await ended, 0)
    assert.strictEqual(read("log"), "end\n")
  })

  it.each([
    ["decline", "Declined", "Declined { amount: 5 }"],
    ["crash", "SyntaxError", "JSON"],
  ])("exits 1 and names the step when it fails with %s", async (name, tag, message) => {
    const ended = await workspace(flow(`[set: { a: 1 }, use: ${name}]`)).run("run", "flow.yaml", "--json", ...registry)
    const result = jsonOf(ended, 1)
    assert.deepNestedInclude(result, {
      status: "Failed",
      context: { a: 1 },
      failedStep: `flow/${name}`,
      "error.tag": tag,
    })
    assert.match(ended.stderr.split("\n").at(-2)!, new RegExp(`^Failed at flow/${name}: .*${message}`))
  })

  it("rolls back on Ctrl-C, also when a launcher repeats it, and exits 130", async () => {
    const { read, start } = workspace(saga('shell: [sh, -c, "sleep 0.3; echo undo >> log"]'))
    const { child, says, stop } = start("run", "flow.yaml", "--json", "--report", "run.html")
    await says("delay started")
    child.kill("SIGINT")
    await says("@undo/shell started")
    assert.deepNestedInclude(jsonOf(await stop("SIGINT"), 130), { status: "Cancelled", "context.done.exitCode": 0 })
    assert.strictEqual(read("log"), "do\nundo\n")
    assert.include(read("run.html"), "undo shell")
  })

  it("tells of a rollback that SIGTERM began and that failed", async () => {
    const { says, stop } = workspace(saga("shell: ['false']")).start("run", "flow.yaml", "--json")
    await says("delay started")
    assert.deepNestedInclude(jsonOf(await stop("SIGTERM"), 143), {
      status: "Cancelled",
      "error.tag": "RollbackIncomplete",
    })
  })

  it("gives up a rollback that hangs on a second Ctrl-C", async () => {
    const { child, says, stop } = workspace(saga("use: hang")).start("run", "flow.yaml", "--json", ...registry)
    await says("delay started")
    child.kill("SIGINT")
    await says("Press Ctrl-C again")
    assert.include(jsonOf(await stop("SIGINT"), 130), { status: "Cancelled" })
  })

  it.each([
    [["nope.yaml"], "nope.yaml: Cannot read the file: it does not exist"],
    [["typo.yaml"], 'Nothing is named "missing"'],
    [["flow.yaml", "--inptu", "{}"], "--input"],
    [["flow.yaml", "--input", "[1]"], "--input must be a JSON object"],
    [["flow.yaml", "--id", "a"], "--id needs --durable"],
    [["flow.yaml", "--report", "."], '--report: Cannot write ".": it is a folder'],
    [["flow.yaml", "--registry", "broken.mjs"], '--registry: Cannot load "broken.mjs": broken'],
  ])("exits 2 and runs nothing for %j", async (args, message) => {
    const { read, run } = workspace({
      ...flow(`[${logged("ran")}]`),
      "typo.yaml": `name: typo\nsteps: [${logged("ran")}, log: "\${missing}"]`,
      "broken.mjs": 'throw new Error("broken")',
    })
    const ended = await run("run", ...args, "--json")
    assert.deepInclude(jsonOf(ended, 2), { status: "Invalid", context: {} })
    assert.include(ended.stderr, message)
    assert.strictEqual(read("log"), "")
  })

  it("loads no database, sandbox, durable engine or unused task for a plain file", async () => {
    const hook = `import { registerHooks } from "node:module"
      registerHooks({ load: (url, context, next) => (console.error(url), next(url, context)) })`
    const { run } = workspace(
      { ...flow("[set: { a: 1 }, log: done]"), "hook.mjs": hook },
      { NODE_OPTIONS: "--import ./hook.mjs" },
      source,
    )
    const loaded = exited(await run("run", "flow.yaml"), 0)
      .stderr.split("\n")
      .filter((line) => line.startsWith("file:"))
    assert.isTrue(loaded.some((url) => url.endsWith("/Definition.ts")))
    const unwanted =
      /\/(sql|cluster|script|limiter|breaker|html)\/|sql-pg|quickjs|durable\/(?!record\/status)|tasks\/(Http|Shell|Sql)/
    assert.deepStrictEqual(
      loaded.filter((url) => unwanted.test(url)),
      [],
    )
  })
})

describe("check", () => {
  it("passes a good file, and says what input it reads", async () => {
    const { stdout } = exited(await workspace({ "restock.yaml": restock }).run("check", "restock.yaml"), 0)
    assert.strictEqual(stdout, "restock.yaml is valid. It reads, and does not set: api\n")
  })

  it("reports every problem with its place", async () => {
    const { run } = workspace(flow("\n  - lgo: a\n  - log: ${missing}"))
    const { stderr } = exited(await run("check", "flow.yaml", "--input", "{}"), 2)
    assert.match(stderr, /^flow.yaml:3:5: .*"log".*\nflow.yaml:4:10: Nothing is named "missing"/)
  })
})

it("draws a file without its registry, as a tree or in Mermaid", async () => {
  const { run } = workspace(flow("[use: charge, log: done]"))
  assert.include(exited(await run("tree", "flow.yaml"), 0).stdout, "├── charge (Task)")
  assert.match(exited(await run("tree", "flow.yaml", "--mermaid"), 0).stdout, /^flowchart.*charge/s)
})

it("has help, a version and completions, and heeds NO_COLOR", async () => {
  const [colored, plain] = [workspace({}, { FORCE_COLOR: "1" }), workspace({}, { FORCE_COLOR: "1", NO_COLOR: "1" })]
  assert.include(exited(await colored.run("--help"), 0).stdout, "\u001b[")
  assert.strictEqual(exited(await plain.run("--version"), 0).stdout, `effect-flows v${manifest.version}\n`)
  assert.include(exited(await plain.run("--completions", "bash"), 0).stdout, "--older-than")
})
