/**
 * Runs a program, through Effect's `ChildProcessSpawner`. No shell is involved, so an argument is always just text.
 */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { PlatformError } from "effect/PlatformError"
import * as ChildProcess from "effect/process/ChildProcess"
import { type ChildProcessHandle, ChildProcessSpawner } from "effect/process/ChildProcessSpawner"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import * as Check from "../core/kit/options.ts"
import * as Warnings from "../core/kit/warnings.ts"
import { taskCommands } from "../io/commands.ts"
import { maxBytes, oneOf } from "../core/kit/taskOptions.ts"
import { describe } from "../io/platformError.ts"
import { withoutSecrets } from "./internal/secrets.ts"
import { type ShellError, ShellExitError, ShellOutputError, ShellStartError } from "./shell/errors.ts"
import { type AnyTaskOptions, reveal, task, taskKeys, type TaskOf, type TaskOptions } from "./internal/task.ts"
import { checkEncoding, concatBytes, decodeText } from "../io/encoding.ts"

export { type ShellError, ShellExitError, ShellOutputError, ShellStartError }

/** What a program wrote, and how it ended. */
export interface Output<Content = string> {
  readonly stdout: Content
  readonly stderr: Content
  readonly exitCode: number
}

interface Settings<As> {
  /** Default: the current folder. */
  readonly cwd?: string | undefined
  /** Added to this process's variables. `undefined` removes one. */
  readonly env?: Readonly<Record<string, string | Redacted.Redacted | undefined>> | undefined
  /** With `false`, the program gets only `env`. Default: `true`. */
  readonly extendEnv?: boolean | undefined
  /** Text is sent as UTF-8. Default: no input. */
  readonly stdin?: string | Uint8Array | undefined
  /** The form of `stdout` and `stderr`. Default: `"text"`. */
  readonly as?: As | undefined
  /** The encoding of the output. Default: UTF-8. */
  readonly encoding?: string | undefined
  /** Codes other than 0 that count as success. Default: none. */
  readonly acceptExitCode?: ReadonlyArray<number> | ((code: number) => boolean) | undefined
  /** The most bytes of each of stdout and stderr. Default: 16 MiB. */
  readonly maxBytes?: number | undefined
  /** How long the program has between SIGTERM and SIGKILL. Default: 2 seconds. */
  readonly gracePeriod?: Duration.Input | undefined
}

type Form = "text" | "bytes"

/** Options of `Shell.run`. The default name is that of the program, and there is no default timeout. */
export interface Options<
  As extends Form = "text",
  T extends Duration.Input | undefined = undefined,
  E2 = never,
  R2 = never,
>
  extends Settings<As>, TaskOptions<ShellError, T, E2, R2> {}

const caller = "Shell.run"
const keys = Warnings.keysOf<Options>({
  ...taskKeys,
  cwd: 0,
  env: 0,
  extendEnv: 0,
  stdin: 0,
  as: 0,
  encoding: 0,
  acceptExitCode: 0,
  maxBytes: 0,
  gracePeriod: 0,
})
const schemas = { error: Schema.Union([ShellStartError, ShellExitError, ShellOutputError]) }
const advice = 'Set the "encoding" option, or as: "bytes"'
const tailLength = 2048
const streams = ["stdout", "stderr"] as const

/** Gathers the output until the program has ended. */
const gather = Effect.fnUntraced(function* (
  command: string,
  child: ChildProcessHandle,
  limit: number,
  grace: Duration.Duration,
) {
  const chunks = { stdout: [] as Array<Uint8Array>, stderr: [] as Array<Uint8Array> }
  const read = (stream: (typeof streams)[number]) => {
    let size = 0
    return Stream.runForEach(child[stream], (chunk) => {
      chunks[stream].push(chunk)
      if ((size += chunk.length) <= limit) return Effect.void
      const message = `${command} wrote more than ${limit} bytes to ${stream}. The "maxBytes" option sets the limit`
      return Effect.fail(new ShellOutputError({ command, stream, reason: "TooLarge", message }))
    })
  }
  // What the program left running may hold its pipes open for ever.
  const leftBehind = child.exitStatus.pipe(
    Effect.andThen(Effect.sleep(grace)),
    Effect.andThen(Effect.ignore(child.kill({ forceKillAfter: grace }))),
    Effect.andThen(Effect.sleep("1 second")),
  )
  yield* Effect.raceFirst(Effect.forEach(streams, read, { concurrency: 2 }), leftBehind)
  return { status: yield* child.exitStatus, stdout: concatBytes(chunks.stdout), stderr: concatBytes(chunks.stderr) }
})

/**
 * Runs a program to its end. A timeout or an interruption ends its whole process group.
 *
 * @example
 * Shell.run("git", ["log", "-1", "--format=%H"], { cwd: repository, timeout: "10 seconds" })
 */
export const run: <As extends Form = "text", T extends Duration.Input | undefined = undefined, E2 = never, R2 = never>(
  command: string,
  args?: ReadonlyArray<string | Redacted.Redacted>,
  options?: Options<As, T, E2, R2>,
) => TaskOf<Output<As extends "bytes" ? Uint8Array : string>, ShellError, ChildProcessSpawner, T, E2, R2> = (
  command: string,
  args: ReadonlyArray<string | Redacted.Redacted> = [],
  options: Settings<Form> & AnyTaskOptions = {},
) => {
  Warnings.unknownOptions(caller, options, keys)
  const { acceptExitCode = [], as, cwd, encoding, env = {}, extendEnv = true, stdin } = options
  if (typeof command !== "string" || command === "") Check.invalid(caller, "command", "the name of a program", command)
  if (!Array.isArray(args) || args.some((arg) => typeof reveal(arg) !== "string")) {
    // Only their types, since an argument may be a secret.
    Check.invalid(
      caller,
      "args",
      "a list of strings",
      Array.isArray(args) ? args.map((arg) => typeof arg) : typeof args,
    )
  }
  if (stdin !== undefined && typeof stdin !== "string" && !(stdin instanceof Uint8Array)) {
    Check.invalid(caller, "stdin", "text or bytes", typeof stdin)
  }
  oneOf(caller, "as", as, ["text", "bytes"])
  checkEncoding(caller, encoding)
  const limit = maxBytes(caller, options.maxBytes)
  const grace = Check.duration(caller, "gracePeriod", options.gracePeriod ?? "2 seconds")
  const accepts =
    typeof acceptExitCode === "function" ? acceptExitCode : (code: number) => acceptExitCode.includes(code)
  const input = typeof stdin === "string" ? new TextEncoder().encode(stdin) : stdin
  const program = ChildProcess.make(command, args, {
    cwd,
    env,
    extendEnv,
    stdin: input === undefined ? "ignore" : Stream.succeed(input),
    forceKillAfter: grace,
  })
  taskCommands.set(program, { input, grace })

  const notStarted = (error: PlatformError) => {
    const where = error.reason.module === "FileSystem" ? ` in the folder ${cwd}` : ""
    return new ShellStartError({ command, message: `Cannot start ${command}${where}: ${describe(error)}` })
  }
  const secrets = [...args, ...Object.values(env)].flatMap((value) =>
    Redacted.isRedacted(value) ? [reveal(value)] : [],
  )
  const tail = (bytes: Uint8Array) =>
    withoutSecrets(new TextDecoder(encoding).decode(bytes), secrets)
      .slice(-tailLength)
      .replace(/^\p{Surrogate}/u, "")
  const content = (stream: (typeof streams)[number], bytes: Uint8Array): Effect.Effect<unknown, ShellOutputError> =>
    as === "bytes"
      ? Effect.succeed(bytes)
      : Effect.mapError(Effect.fromResult(decodeText(bytes, { encoding, advice, verbatim: true })), (detail) => {
          const message = `Cannot read the ${stream} of ${command}: ${detail}`
          return new ShellOutputError({ command, stream, reason: "InvalidText", message })
        })

  const effect = Effect.gen(function* () {
    const spawner = yield* ChildProcessSpawner
    const child = yield* Effect.mapError(spawner.spawn(program), notStarted)
    const { status, stderr, stdout } = yield* Effect.catchTag(
      gather(command, child, limit, grace),
      "PlatformError",
      Effect.die,
    )
    if (status._tag === "Exited" && (status.code === 0 || accepts(status.code))) {
      return {
        stdout: yield* content("stdout", stdout),
        stderr: yield* content("stderr", stderr),
        exitCode: status.code,
      }
    }
    const [exitCode, signal] = status._tag === "Exited" ? [status.code, null] : [null, status.signal]
    return yield* new ShellExitError({ command, exitCode, signal, stdout: tail(stdout), stderr: tail(stderr) })
  })
  const name = command.replace(/^.*[\\/]/, "")
  const traits = () => [[name, args[0]], args, [command, cwd, env, stdin]]
  return task({ caller, name, traits, schemas, run: () => Effect.scoped(effect) }, options)
}
