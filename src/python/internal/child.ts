// A Python process that answers each line on descriptor 3 with one line. Nothing that it prints can reach that channel.
// Timers here are real ones: a process must stop under a test clock too.
import { spawn } from "node:child_process"
import type { Duplex, Readable } from "node:stream"
import * as Effect from "effect/Effect"
import type { End } from "./errors.ts"

export interface Options {
  readonly interpreter: string
  readonly program: string
  readonly env: NodeJS.ProcessEnv
  readonly onOutput: (stream: "stdout" | "stderr", line: string) => void
}

export interface Child {
  readonly isAlive: () => boolean
  /**
   * Sends a line and waits for the answer; one request at a time. Interruption signals the process, kills it if it has
   * not answered after `graceMillis`, and waits for either.
   */
  readonly request: (line: string, graceMillis: number) => Effect.Effect<string, End>
  /** Lets the process exit by itself for a while, then kills it. */
  readonly stop: (graceMillis: number) => Effect.Effect<void>
}

// `-c` puts the working directory on the module path, where a stray json.py would replace the real one.
const prelude = `import sys\nif sys.path[0] == "": del sys.path[0]\n`

// Its input closes however the host dies. A thread could not do this job: native code may never release the GIL.
const guardProgram = "import os, sys\nos.read(0, 1)\nos.killpg(int(sys.argv[1]), 9)"

const longestOutputLine = 64 * 1024
const stderrTail = 4096
const resignalMillis = 10
const drainMillis = 250
const longestTimer = 2 ** 31 - 1

const ignore = () => {}
const after = (millis: number, run: () => void) => setTimeout(run, Math.min(millis, longestTimer))

/** Calls `onLine` for each line, and for the part read so far of one that passes `longest`. Gives a flush function. */
const splitLines = (stream: Readable, longest: number, onLine: (line: string) => void) => {
  let rest = ""
  const flush = () => {
    if (rest !== "") onLine(rest)
    rest = ""
  }
  stream.setEncoding("utf8").on("error", ignore)
  stream.on("data", (chunk: string) => {
    const lines = chunk.split("\n")
    lines[0] = rest + lines[0]
    rest = lines.pop()!
    for (const line of lines) onLine(line)
    if (rest.length > longest) flush()
  })
  return flush
}

export const start = ({ interpreter, program, env, onOutput }: Options): Child => {
  // In a process group of its own, Ctrl-C in the host's terminal misses it, and one signal ends all that it started.
  const child = spawn(interpreter, ["-u", "-c", prelude + program], {
    env,
    detached: true,
    stdio: ["ignore", "pipe", "pipe", "pipe"],
  })
  const { pid } = child
  let stderr = ""
  let alive = pid !== undefined
  let end: End | undefined
  let onAnswer: (answer: string | End) => void = ignore

  const killGroup = () => {
    try {
      if (alive) process.kill(-pid!, "SIGKILL")
    } catch {
      // The group is empty already.
    }
  }

  const ended = new Promise<void>((resolve) => {
    child.on("error", (error) => (stderr += error.message))
    child.once("close", (exitCode, signal) => {
      for (const flush of flushes) flush()
      end = { exitCode, signal, stderr: stderr.trim() }
      onAnswer(end)
      resolve()
    })
  })

  const channel = child.stdio?.[3] as Duplex | undefined
  const flushes: Array<() => void> = []
  channel?.on("error", ignore)
  if (alive) {
    splitLines(channel!, Infinity, (line) => onAnswer(line))
    for (const stream of ["stdout", "stderr"] as const) {
      const onLine = (line: string) => {
        if (stream === "stderr") stderr = `${stderr}${line}\n`.slice(-stderrTail)
        onOutput(stream, line)
      }
      flushes.push(splitLines(child[stream]!, longestOutputLine, onLine))
    }
    const guard = spawn(interpreter, ["-I", "-S", "-c", guardProgram, String(pid)], {
      env,
      detached: true,
      stdio: ["pipe", "ignore", "ignore"],
    }).on("error", (error) => {
      stderr += `Its guard process did not start: ${error.message}`
      killGroup()
    })
    child.once("exit", () => {
      killGroup()
      alive = false
      guard.kill("SIGKILL")
      // A descendant that left the group may hold the pipes open for ever.
      setTimeout(() => setImmediate(() => child.stdio.forEach((stream) => stream?.destroy())), drainMillis).unref()
    })
  }

  const cancel = (graceMillis: number) =>
    Effect.callback<void>((resume) => {
      // Python ignores a signal that comes before the call has begun, and all but the first one after that.
      const signals = setInterval(() => child.kill("SIGINT"), resignalMillis)
      child.kill("SIGINT")
      const deadline = after(graceMillis, () => {
        // From here on an answer is no sign of life.
        onAnswer = (answer) => typeof answer === "string" || done()
        killGroup()
      })
      const done = () => {
        clearInterval(signals)
        clearTimeout(deadline)
        onAnswer = ignore
        resume(Effect.void)
      }
      onAnswer = done
    })

  return {
    isAlive: () => alive,
    request: (line, graceMillis) =>
      Effect.callback<string, End>((resume) => {
        if (end !== undefined) return resume(Effect.fail(end))
        onAnswer = (answer) => {
          onAnswer = ignore
          resume(typeof answer === "string" ? Effect.succeed(answer) : Effect.fail(answer))
        }
        if (alive) channel!.write(`${line}\n`)
        return Effect.suspend(() => (onAnswer === ignore ? Effect.void : cancel(graceMillis)))
      }),
    stop: (graceMillis) =>
      Effect.promise(() => {
        channel?.end()
        const deadline = after(graceMillis, killGroup)
        return ended.finally(() => clearTimeout(deadline))
      }),
  }
}
