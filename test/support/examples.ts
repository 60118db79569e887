import { execFile } from "node:child_process"

/** Runs an example as `npm run example` does. */
export const runExample = (name: string, args: ReadonlyArray<string> = []) =>
  new Promise<{ readonly exitCode: number | null; readonly stdout: string; readonly stderr: string }>((resolve) => {
    const child = execFile(
      process.execPath,
      ["--import", "tsx", "scripts/example.ts", name, ...args],
      { env: { ...process.env, NO_COLOR: "1", FORCE_COLOR: undefined } },
      (_, stdout, stderr) => resolve({ exitCode: child.exitCode, stdout, stderr }),
    )
  })
