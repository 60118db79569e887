import { spawn } from "node:child_process"
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { Effect, Exit, Scope } from "effect"
import { afterAll, assert, beforeAll, onTestFinished } from "vitest"
import { databaseOn, serverUrl } from "../support/postgres.ts"
import { bundled, nodeFlags } from "../support/bundles.ts"

export const source = join(import.meta.dirname, "../../src/cli/main.ts")
export const fixture = (name: string) => bundled(join(import.meta.dirname, "fixtures", name))

export interface Ended {
  readonly code: number | null
  readonly stdout: string
  readonly stderr: string
}

const inherited = Object.entries(process.env).filter(([name]) => !/^(DATABASE_|LOG_|NO_COLOR|FORCE_COLOR)/.test(name))

export const until = async (holds: () => boolean | Promise<boolean>): Promise<void> => {
  while (!(await holds())) await new Promise((resume) => setTimeout(resume, 25))
}

/** A working directory with these files, for the rest of the test, and the ways to run the command in it. */
export const workspace = (
  files: Record<string, string | Uint8Array> = {},
  settings: Record<string, string> = {},
  main = bundled(source),
) => {
  const cwd = mkdtempSync(join(tmpdir(), "effect-flows-cli-"))
  onTestFinished(() => rmSync(cwd, { recursive: true, force: true }))
  const path = (name: string) => join(cwd, name)
  const write = (name: string, content: string | Uint8Array) => {
    mkdirSync(dirname(path(name)), { recursive: true })
    writeFileSync(path(name), content)
  }
  for (const [name, content] of Object.entries(files)) write(name, content)
  const env = { ...Object.fromEntries(inherited), ...settings }

  const start = (...args: ReadonlyArray<string>) => {
    const child = spawn(process.execPath, [...nodeFlags, main, ...args], {
      cwd,
      env,
      stdio: ["ignore", "pipe", "pipe"],
    })
    const output = { stdout: "", stderr: "" }
    for (const name of ["stdout", "stderr"] as const)
      child[name].setEncoding("utf8").on("data", (text) => (output[name] += text))
    let isOver = false
    const ended = new Promise<Ended>((resolve) =>
      child.on("close", (code) => ((isOver = true), resolve({ code, ...output }))),
    )
    const stop = (signal: NodeJS.Signals) => (child.kill(signal), ended)
    onTestFinished(() => stop("SIGKILL").then(() => {}))
    const says = async (text: string) => {
      await until(() => isOver || (output.stdout + output.stderr).includes(text))
      assert.include(output.stdout + output.stderr, text)
    }
    return { child, ended, output, says, stop }
  }

  return {
    path,
    write,
    read: (name: string) => (existsSync(path(name)) ? readFileSync(path(name), "utf8") : ""),
    start,
    run: (...args: ReadonlyArray<string>) => start(...args).ended,
  }
}

/** Checks the exit code, and that no stack trace was printed. */
export const exited = (ended: Ended, code: number): Ended => {
  assert.strictEqual(ended.code, code, ended.stderr)
  assert.notMatch(ended.stdout + ended.stderr, /^\s+at /m)
  return ended
}

export const jsonOf = (ended: Ended, code: number) => JSON.parse(exited(ended, code).stdout) as Record<string, unknown>

/** A step that adds a line to the file `log`. */
export const logged = (word: string) => `shell: [sh, -c, "echo ${word} >> log"]`

/** One server for a test file. Gives the way to the settings of a new database on it. */
export const sharedServer = () => {
  const scope = Scope.makeUnsafe()
  const open = <A>(effect: Effect.Effect<A, never, Scope.Scope>) => Effect.runPromise(Scope.provide(effect, scope))
  let url: string
  beforeAll(async () => void (url = await open(serverUrl)))
  afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))
  return async () => ({ DATABASE_URL: await open(databaseOn(url)) })
}
