import { Effect } from "effect"
import { Workflow, WorkflowContext } from "effect-flows"
import { Script } from "effect-flows/script"
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { valueOf } from "../support/runs.ts"

/** A folder with these files, for as long as the scope. */
export const folder = (files: Record<string, string | Uint8Array>) =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const root = mkdtempSync(join(tmpdir(), "effect-flows-script-"))
      const path = (name: string) => join(root, name)
      const write = (name: string, content: string | Uint8Array) => {
        mkdirSync(dirname(path(name)), { recursive: true })
        writeFileSync(path(name), content)
      }
      for (const [name, content] of Object.entries(files)) write(name, content)
      return { root, path, write }
    }),
    ({ root }) => Effect.sync(() => rmSync(root, { recursive: true })),
  )

const rule = <R>(source: Script.Source<R> | string, options?: Script.RunOptions) =>
  Script.run("rule", typeof source === "string" ? Script.inline(source) : source, options)

/** The context after a script that succeeds. */
export const contextAfter = <R = never>(source: Script.Source<R> | string, context: WorkflowContext.Entries = {}) =>
  Effect.map(Workflow.execute(rule(source), { context }), (result) => (valueOf(result.exit), result.context))

/** The error of a script that fails. */
export const failureOf = <R = never>(
  source: Script.Source<R> | string,
  options?: Script.RunOptions & { readonly context?: WorkflowContext.Entries },
) => Effect.provide(Effect.flip(rule(source, options)), WorkflowContext.layer(options?.context))
