import * as Schema from "effect/Schema"
import { uncertain } from "../../core/kit/doubt.ts"

/** The program could not be started. */
export class ShellStartError extends Schema.TaggedError<ShellStartError>()("ShellStartError", {
  command: Schema.String,
  message: Schema.String,
}) {}

/** How a shell or a container reports that SIGINT, SIGABRT, SIGKILL, SIGSEGV or SIGTERM ended the program inside it. */
const killedCodes = new Set([130, 134, 137, 139, 143])

/** The program ended with a code that was not accepted, or by a signal. */
export class ShellExitError extends Schema.TaggedError<ShellExitError>()("ShellExitError", {
  command: Schema.String,
  /** `null` if a signal ended the program. */
  exitCode: Schema.NullOr(Schema.Number),
  signal: Schema.NullOr(Schema.String),
  /** The last 2,048 characters. */
  stdout: Schema.String,
  /** The last 2,048 characters. */
  stderr: Schema.String,
}) {
  get [uncertain](): boolean {
    return this.exitCode === null || killedCodes.has(this.exitCode)
  }

  override get message(): string {
    const how = this.signal === null ? `exited with code ${this.exitCode}` : `was ended by ${this.signal}`
    return `${this.command} ${how}${this.stderr.trim() === "" ? "" : `: ${this.stderr.trim()}`}`
  }
}

/** What the program wrote could not be taken in. */
export class ShellOutputError extends Schema.TaggedError<ShellOutputError>()("ShellOutputError", {
  command: Schema.String,
  stream: Schema.Literals(["stdout", "stderr"]),
  reason: Schema.Literals(["TooLarge", "InvalidText"]),
  message: Schema.String,
}) {
  /** The program was ended for writing too much, or it ran to its end. */
  get [uncertain](): boolean {
    return true
  }
}

/** Any error of `Shell.run`. */
export type ShellError = ShellStartError | ShellExitError | ShellOutputError
