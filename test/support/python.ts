import { spawnSync } from "node:child_process"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Effect } from "effect"
import { type Skippable, unavailable } from "./programs.ts"

const found = new Map<string, string | undefined>()

/** An interpreter that can import a module. Without one, the test is `unavailable`. */
export const needPython = (test: Skippable, module = "json"): string => {
  if (!found.has(module)) {
    const has = (python: string) => spawnSync(python, ["-c", `import ${module}`]).status === 0
    found.set(module, ["/usr/bin/python3", "python3"].find(has))
  }
  return found.get(module) ?? unavailable(test, `Needs a python3 that can import ${module}`)
}

export const tempFolder = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "effect-flows-python-"))),
  (folder) => Effect.sync(() => rmSync(folder, { recursive: true, force: true })),
)

/** Waits, on the real clock, until something holds. */
export const eventually = (holds: () => boolean): Effect.Effect<void> =>
  Effect.suspend(() => (holds() ? Effect.void : Effect.andThen(Effect.sleep(10), eventually(holds))))

/** A process that has ended but that nobody has waited for is not running. */
export const isRunning = (pid: number): boolean =>
  /^[^Z]/.test(spawnSync("ps", ["-o", "stat=", "-p", String(pid)], { encoding: "utf8" }).stdout.trim())
