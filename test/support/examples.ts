import { execFile } from "node:child_process"
import { join } from "node:path"
import { bundled, nodeFlags } from "./bundles.ts"

/** Node's arguments for the bundle of an example. */
export const example = (name: string) => [
  ...nodeFlags,
  bundled(join(import.meta.dirname, "../../examples", name, "main.ts")),
]

export const runNode = (args: ReadonlyArray<string>) =>
  new Promise<{ readonly exitCode: number | null; readonly stdout: string; readonly stderr: string }>((resolve) => {
    const child = execFile(
      process.execPath,
      args,
      { env: { ...process.env, NO_COLOR: "1", FORCE_COLOR: undefined } },
      (_, stdout, stderr) => resolve({ exitCode: child.exitCode, stdout, stderr }),
    )
  })

export const runExample = (name: string, args: ReadonlyArray<string> = []) => runNode([...example(name), ...args])
