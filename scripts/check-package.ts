// Installs the package outside the checkout and uses it as a new user would. With --git, it installs the last commit
// from a git URL instead of the packed form.
import assert from "node:assert/strict"
import { execFileSync } from "node:child_process"
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { build } from "esbuild"
import { entryPoints } from "./entryPoints.ts"

const root = process.cwd()
const project = mkdtempSync(join(tmpdir(), "effect-flows-user-"))
process.on("exit", () => rmSync(project, { recursive: true, force: true }))

const env = { ...process.env, DATABASE_URL: undefined, NO_COLOR: "1" }
const run = (command: string, args: ReadonlyArray<string>, cwd = project) => {
  try {
    return execFileSync(command, args, { cwd, env, encoding: "utf8", stdio: "pipe" })
  } catch (error) {
    const { stderr, stdout } = error as { stdout?: string; stderr?: string }
    throw new Error(`${command} ${args.join(" ")} failed:\n${stdout}${stderr}`)
  }
}
const write = (name: string, text: string) => writeFileSync(join(project, name), text)

const pack = () => {
  const tarball = join(
    project,
    run("npm", ["pack", "--silent", "--pack-destination", project], root).trim().split("\n").at(-1)!,
  )
  run("publint", ["run", "--strict", tarball])
  return tarball
}
const source = process.argv.includes("--git") ? `git+${pathToFileURL(root).href}` : pack()
write("package.json", JSON.stringify({ private: true, type: "module" }))
run("npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", source, "@types/node@20"])

const sample = /^```ts\n(.*?)^```$/ms.exec(readFileSync("README.md", "utf8"))![1]!
write("readme.ts", sample)
// A library built on this one must be able to name the types that it infers.
write(
  "library.ts",
  `import { Effect } from "effect"
  import { Pipeline, RateLimiter, Task } from "effect-flows"
  import { Http, Sql } from "effect-flows/tasks"
  export const all = [
    Task.make("task", Effect.void),
    Pipeline.make<number>("pipeline").add("node", Effect.void),
    RateLimiter.tokenBucket({ limit: 1, per: 1 }),
    Http.get("/"),
    Sql.query("SELECT 1"),
  ] as const`,
)
write(
  "entries.ts",
  entryPoints.map(({ specifier }, index) => `export * as entry${index} from "${specifier}"`).join("\n"),
)
const compilerOptions = {
  strict: true,
  target: "es2022",
  module: "nodenext",
  declaration: true,
  skipLibCheck: true,
  types: ["node"],
}
write("tsconfig.json", JSON.stringify({ compilerOptions }))
run("tsc", [])

write("rule.js", "export const double = (n) => n * 2\nexport default double")
write(
  "workers.js",
  `import { Effect, Schema } from "effect"
  import { Database } from "effect-flows/node"
  import { Python } from "effect-flows/python"
  import { Script } from "effect-flows/script"
  import { Threads } from "effect-flows/threads"
  const url = new URL("./rule.js", import.meta.url)
  const Maths = Python.make("maths", { setup: "def double(n): return n * 2", methods: { double: { args: [Schema.Number], returns: Schema.Number } } })
  console.log(JSON.stringify(await Effect.runPromise(Effect.all([
    Script.task("rule", Script.file(url), { output: Schema.Number })(1),
    Threads.task(Threads.module(url), "double")(2),
    Effect.provide(Maths.double(3), Python.layer(Maths)),
    Effect.map(Effect.flip(Effect.provide(Effect.void, Database.layer())), (error) => error.message),
  ]))))`,
)
write("flow.yaml", "name: flow\nsteps:\n  - set: { total: '${price * 2}' }\n  - log: done\n")

// The Node that runs this script, and the one that runs npm.
for (const node of new Set([process.execPath, process.env["npm_node_execpath"] ?? process.execPath])) {
  run(node, ["entries.js"])
  const expected = Array.from(sample.matchAll(/^\/\/ > (.*)$/gm), ([, line]) => `${line}\n`).join("")
  assert.equal(run(node, ["readme.js"]), expected)
  const [script, thread, python, missingPeer] = JSON.parse(run(node, ["workers.js"])) as [
    number,
    number,
    number,
    string,
  ]
  assert.deepEqual([script, thread, python], [2, 4, 6])
  assert.match(missingPeer, /npm install @effect\/sql-pglite/)
  const output = run(node, ["node_modules/.bin/effect-flows", "run", "flow.yaml", "--json", "--input", '{"price": 4}'])
  assert.deepEqual(JSON.parse(output), { status: "Success", context: { price: 4, total: 8 } })
  console.log(`The installed package works on Node ${run(node, ["--version"]).trim()}`)
}

// For a browser, esbuild refuses any import of a Node module.
await build({
  stdin: { contents: 'export * from "effect-flows"', resolveDir: project },
  bundle: true,
  platform: "browser",
  write: false,
})
console.log("The root entry point bundles for a browser")
