import { assert, describe, expect, it } from "@effect/vitest"
import { Context, Deferred, Effect, Exit, Fiber } from "effect"
import { Diagram } from "effect-flows"
import { Script } from "effect-flows/script"
import { execFileSync } from "node:child_process"
import { mkdirSync, renameSync, symlinkSync } from "node:fs"
import { relative } from "node:path"
import { pathToFileURL } from "node:url"
import { Boom, defectsOf } from "../support/runs.ts"
import { contextAfter, failureOf, folder } from "./support.ts"

describe("modules", () => {
  it.effect("imports may be nested, aliased, namespaced, re-exported, circular, dynamic or JSON", () =>
    Effect.gen(function* () {
      const { path } = yield* folder({
        "main.js": `
          import { tax as vat, even } from "./lib/index.js"
          import * as parity from "./lib/even.mjs"
          import rates from "./rates.json" with { type: "json" }
          export const base = 100
          const { late } = await import("./lib/" + "late.js")
          ctx.put("out", [vat(), even(10), parity.even === even, late, rates.eu])`,
        "rates.json": `{ "eu": 21 }`,
        "lib/index.js": `export * from "./even.mjs"; export { default as tax } from "./deep/tax.js"`,
        "lib/deep/tax.js": `import { base } from "../../main.js"; export default () => base / 5`,
        "lib/even.mjs": `import { odd } from "./odd.js"; export const even = (n) => n === 0 || odd(n - 1)`,
        "lib/odd.js": `import { even } from "./even.mjs"; export const odd = (n) => n !== 0 && even(n - 1)`,
        "lib/late.js": `export const late = await Promise.resolve("late")`,
      })
      expect(yield* contextAfter(Script.file(path("main.js")))).toEqual({ out: [20, true, true, "late", 21] })
    }),
  )

  it.effect("an edit to the script or to an import takes effect on the next run", () =>
    Effect.gen(function* () {
      const main = (key: string) => `import rate from "./rate.js"; ctx.put("${key}", rate)`
      const { path, write } = yield* folder({ "main.js": main("a"), "rate.js": "export default 1" })
      const run = contextAfter(Script.file(path("main.js")))
      expect(yield* run).toEqual({ a: 1 })
      write("rate.js", "export default 2")
      expect(yield* run).toEqual({ a: 2 })
      write("main.js", main("b"))
      expect(yield* run).toEqual({ b: 2 })
    }),
  )

  it.effect("a file may be named by a URL or a relative path, and an inline script may import from a root", () =>
    Effect.gen(function* () {
      const { path, root } = yield* folder({ "my rules/é#1.js": `ctx.put("ran", true)` })
      const file = path("my rules/é#1.js")
      for (const source of [
        Script.file(pathToFileURL(file)),
        Script.file(pathToFileURL(file).href),
        Script.file(relative(".", file)),
        Script.inline(`import "./my rules/é#1.js"`, { root }),
      ]) {
        expect(yield* contextAfter(source)).toEqual({ ran: true })
      }
    }),
  )

  it.effect("byte-order marks, UTF-16 and any line ending give the same strings and line numbers", () =>
    Effect.gen(function* () {
      const text = "#!/usr/bin/env node\nconst text = `é\n€`\nthrow new Error(text)\n"
      const utf16 = Buffer.from(`\uFEFF${text}`, "utf16le")
      const forms = [`\uFEFF${text}`, text.replaceAll("\n", "\r\n"), text.replaceAll("\n", "\r"), utf16]
      for (const content of [...forms, Buffer.from(utf16).swap16()]) {
        const { path } = yield* folder({ "main.js": `import "./rule.js"`, "rule.js": content })
        for (const entry of ["main.js", "rule.js"]) {
          const error = yield* failureOf(Script.file(path(entry)))
          expect(error).toMatchObject({ file: "rule.js", line: 4, description: "Error: é\n€" })
        }
      }
    }),
  )

  it.effect("a file in a legacy encoding is refused, not guessed at", () =>
    Effect.gen(function* () {
      const { path } = yield* folder({
        "latin.js": Buffer.from(`ctx.put("city", "Zürich")`, "latin1"),
        "unmarked.js": Buffer.from(`ctx.put("a", 1)`, "utf16le"),
      })
      for (const name of ["latin.js", "unmarked.js"]) {
        const error = yield* failureOf(Script.file(path(name)))
        expect(error).toMatchObject({ reason: "Load", file: name, description: expect.stringContaining("UTF-8") })
      }
    }),
  )

  it.effect("a missing script, import or export says where it is wanted", () =>
    Effect.gen(function* () {
      const { path } = yield* folder({
        "a.js": `import "./lib/b.js"`,
        "lib/b.js": `\nimport "./gone.js"`,
        "c.js": `\n\nimport { nope } from "./d.js"`,
        "d.js": "export const yes = 1",
        "e.js": `import { yes } from "./d.js"\nimport "./f.js"\nexport default yes`,
        "f.js": `import { yes } from "./d.js"\nimport all from './d.js'`,
        "g.js": `import "./h.js"`,
        "h.js": `\nexport { nope } from "./d.js"`,
      })
      const errors = yield* Effect.forEach(["gone.js", "a.js", "c.js", "e.js", "g.js"], (name) =>
        failureOf(Script.file(path(name))),
      )
      expect(errors.map((error) => [error.reason, error.message])).toEqual([
        ["Load", "gone.js: Cannot load the script: there is no such file"],
        ["Load", `lib/b.js:2: Cannot import "./gone.js": there is no such file`],
        ["Load", "c.js:3: SyntaxError: Could not find export 'nope' in module 'd.js'"],
        ["Load", "f.js:2: SyntaxError: Could not find export 'default' in module 'd.js'"],
        ["Load", "h.js:2: SyntaxError: Could not find export 'nope' in module 'h.js'"],
      ])
    }),
  )

  it("a diagram shows the source without loading it", () => {
    expect(Diagram.tree(Script.run("discount", Script.file("nowhere/discount.js")))).toBe(
      "└── discount [JavaScript]\n    └── SRC -> discount.js (eval)\n",
    )
  })
})

describe("the root folder", () => {
  const files = { "shared.js": "export default 7", "rules/notes.txt": "7", "rules-old/x.js": "export default 7" }

  it.effect("only relative imports of modules under it are allowed", () =>
    Effect.gen(function* () {
      const { path } = yield* folder(files)
      mkdirSync(path("rules/folder.js"))
      execFileSync("mkfifo", [path("rules/pipe.js")])
      symlinkSync(path("shared.js"), path("rules/link.js"))
      symlinkSync(path("rules-old"), path("rules/linked"))
      for (const [specifier, problem] of [
        ["../shared.js", "is outside"],
        ["./a/../../rules-old/x.js", "is outside"],
        ["./link.js", "a link to a file outside"],
        ["./linked/x.js", "a link to a file outside"],
        [path("shared.js"), "only paths that start with"],
        ["node:fs", "only paths that start with"],
        ["effect", "only paths that start with"],
        ["./notes.txt", "must end in"],
        ["./folder.js", "not a file"],
        ["./pipe.js", "not a file"],
      ]) {
        for (const code of [`import "${specifier}"`, `await import("${specifier}")`]) {
          const error = yield* failureOf(Script.inline(code, { root: path("rules") }))
          expect(error).toMatchObject({ reason: "Load", line: 1, description: expect.stringContaining(problem!) })
        }
      }
      expect((yield* failureOf(`import "./shared.js"`)).description).toContain(`only if it is given a "root"`)
    }),
  )

  it.effect("can be widened, can be a link, and may hold links that stay inside", () =>
    Effect.gen(function* () {
      const { path, root, write } = yield* folder(files)
      write("rules/main.js", `import n from "../shared.js"; ctx.put("n", n)`)
      expect((yield* failureOf(Script.file(path("rules/main.js")))).reason).toBe("Load")
      expect(yield* contextAfter(Script.file(path("rules/main.js"), { root }))).toEqual({ n: 7 })

      write("v2/data/main.js", `ctx.put("version", 2)`)
      symlinkSync("data/main.js", path("v2/main.js"))
      symlinkSync("v2", path("current"))
      expect(yield* contextAfter(Script.file(path("current/main.js")))).toEqual({ version: 2 })
    }),
  )

  it.effect("that is a link, and is switched during a run, changes only the next run", () =>
    Effect.gen(function* () {
      const main = `ctx.get("deploy"); ctx.put("version", (await import("./version.js")).default)`
      const { path } = yield* folder({
        "v1/main.js": main,
        "v1/version.js": "export default 1",
        "v2/main.js": main,
        "v2/version.js": "export default 2",
      })
      symlinkSync("v1", path("current"))
      symlinkSync("v2", path("next"))
      const source = Script.file(path("current/main.js"))
      const deploy = { toJSON: () => renameSync(path("next"), path("current")) }
      expect((yield* contextAfter(source, { deploy }))["version"]).toBe(1)
      expect(yield* contextAfter(source)).toEqual({ version: 2 })
    }),
  )

  it("a bad source or option throws when it is built", () => {
    assert.throws(() => Script.file("a/rule.js", { root: "b" }), /"location" must be a path under the script's root/)
    assert.throws(() => Script.file(new URL("data:,1")), /"location" must be a path or a file: URL/)
    assert.throws(() => Script.provider("../a.js", () => Effect.succeed("")), /"entry"/)
    assert.throws(() => Script.run("rule", "rule.js" as never), /"source"/)
    assert.throws(() => Script.run("rule", Script.inline(""), { timeout: -1 }), /"timeout"/)
    assert.throws(() => Script.task("rule", Script.inline(""), {} as never), /"output"/)
    assert.throws(() => Script.layer({ poolSize: 0 }), /"poolSize"/)
    assert.throws(() => Script.layer({ maxMemoryBytes: 64 }), /"maxMemoryBytes"/)
  })
})

describe("a provider", () => {
  class Rows extends Context.Service<Rows, Map<string, string>>()("test/Rows") {}

  it.effect("is asked on every run, with its services, and never for a path above the root", () =>
    Effect.gen(function* () {
      const asked: Array<string> = []
      const rows = new Map([
        ["eu/main.js", `import rate from "../rate.js"; ctx.put("rate", rate)`],
        ["rate.js", "export default 1"],
      ])
      const source = Script.provider("eu/main.js", (path) => Rows.useSync((rows) => (asked.push(path), rows.get(path))))
      const withRows = Effect.provideService(Rows, rows)
      expect(yield* withRows(contextAfter(source))).toEqual({ rate: 1 })
      rows.set("rate.js", "\uFEFFexport default 2")
      expect(yield* withRows(contextAfter(source))).toEqual({ rate: 2 })
      rows.set("rate.js", `import "../above.js"`)
      expect(yield* withRows(failureOf(source))).toMatchObject({ reason: "Load", file: "rate.js" })
      rows.delete("rate.js")
      expect((yield* withRows(failureOf(source))).message).toContain("no such module")
      expect(new Set(asked)).toEqual(new Set(["eu/main.js", "rate.js"]))
    }),
  )

  const importing = (other: Effect.Effect<string, unknown>) =>
    Script.provider("main.js", (path) =>
      path === "main.js" ? Effect.succeed(`await import("./other.js").catch(() => {})`) : other,
    )

  it.effect("that fails or dies fails the run, even if the script catches that", () =>
    Effect.gen(function* () {
      const cause = new Boom({ code: 1 })
      expect(yield* failureOf(importing(Effect.fail(cause)))).toMatchObject({ reason: "Load", file: "other.js", cause })
      expect(defectsOf(yield* Effect.exit(failureOf(importing(Effect.die("bug")))))).toEqual(["bug"])
    }),
  )

  it.effect("that hangs is interrupted by the timeout, and with the run", () =>
    Effect.gen(function* () {
      const [asked, ended] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
      const hang = Effect.andThen(Deferred.succeed(asked, undefined), Effect.never)
      const source = importing(Effect.onInterrupt(hang, () => Deferred.succeed(ended, undefined)))
      const fiber = yield* Effect.forkChild(failureOf(source, { timeout: "1 hour" }))
      yield* Deferred.await(asked)
      yield* Fiber.interrupt(fiber)
      assert.isTrue(Exit.hasInterrupts(yield* Fiber.await(fiber)))
      assert.isTrue(yield* Deferred.isDone(ended))
      expect((yield* failureOf(source, { timeout: 100 })).reason).toBe("Timeout")
    }),
  )
})
