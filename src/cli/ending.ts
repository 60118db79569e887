// How a command ended: its words, its JSON and its exit code.
import * as Cause from "effect/Cause"
import type * as Exit from "effect/Exit"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { failedStep, summarize } from "../core/kit/failure.ts"
import { toJson } from "../io/toJson.ts"
import { clip, preview } from "../common/text.ts"
import { answer, note, table } from "./output.ts"

/** The command was given something that it cannot use. */
export class UsageError extends Schema.TaggedError<UsageError>()("UsageError", { message: Schema.String }) {}

const exitCodes = { Success: 0, Failed: 1, Invalid: 2, Cancelled: 1, Suspended: 1 }

/** The object that `--json` prints. */
export interface Ending {
  readonly status: keyof typeof exitCodes
  readonly context: object
  /** Of a definition that has one, and has succeeded. */
  readonly output?: unknown
  readonly failedStep?: string | undefined
  readonly error?: { readonly tag: string; readonly message: string; readonly problems?: unknown } | undefined
}

/** The errors that, outside a run, are the user's to mend. */
const mistakes = new Set([
  "UsageError",
  "ConfigError",
  "IllegalArgumentError",
  "InvalidDefinition",
  "CannotStart",
  "UnknownWorkflow",
  "NoSteps",
  "UnregisteredInstance",
  "WorkflowCycle",
  "NameConflict",
  "RunNotFound",
  "RunConflict",
  "WrongStatus",
  "UpgradeRefused",
  "ScheduleNotFound",
  "InvalidValue",
])

export const tagOf = (error: unknown): string => {
  if (Predicate.isTagged(error, "StepFailed") && Predicate.hasProperty(error, "tag")) return String(error.tag)
  return Predicate.hasProperty(error, "_tag") ? String(error._tag) : Predicate.isError(error) ? error.name : "Error"
}

/** An error's message, or its fields if it has none. */
export const messageOf = (error: unknown): string =>
  Predicate.isError(error) && error.message === "" ? preview(error) : summarize(Cause.fail(error))

/** A driver says that it failed to connect, and only the cause of its cause says why. */
const rootCause = (error: unknown): unknown =>
  Predicate.isError(error) && error.cause !== undefined ? rootCause(error.cause) : error

const advice = (message: string) => {
  if (message.includes("waits for a signal outside a durable run")) return ". From the command line it needs --durable"
  return message.startsWith("Service not found")
    ? '. The registry module can provide it in an export named "layer"'
    : ""
}

const errorOf = (cause: Cause.Cause<unknown>): Ending["error"] => {
  const errors = cause.reasons.flatMap((reason) =>
    reason._tag === "Interrupt" ? [] : [reason._tag === "Fail" ? reason.error : reason.defect],
  )
  if (errors.length === 0) return undefined
  // What a saga has left behind matters more than why it failed, which its message also tells.
  const error = errors.find(Predicate.isTagged("RollbackIncomplete")) ?? errors[0]
  const [tag, message] = [tagOf(error), messageOf(error)]
  const problems = tag === "InvalidDefinition" && Predicate.hasProperty(error, "problems") ? error.problems : undefined
  const why = ["StorageError", "SqlError"].includes(tag) ? messageOf(rootCause(error)) : ""
  return { tag, message: message + (message.includes(why) ? "" : ` (${why})`) + advice(message), problems }
}

/** The definition at the top could not start, so no step has run. */
const wasRefused = (cause: Cause.Cause<unknown>) =>
  Predicate.isTagged(Cause.squash(cause), "CannotStart") && !failedStep(cause)?.replace(/\\./g, "").includes("/")

/** How a run ended. */
export const endingOf = (
  exit: Exit.Exit<unknown, unknown>,
  context: object,
  { hasOutput, isCancelled }: { readonly hasOutput: boolean; readonly isCancelled: boolean },
): Ending => {
  if (exit._tag === "Success") return { status: "Success", context, ...(hasOutput && { output: exit.value ?? null }) }
  const error = errorOf(exit.cause)
  if (wasRefused(exit.cause)) return { status: "Invalid", context: {}, error }
  return { status: isCancelled ? "Cancelled" : "Failed", context, failedStep: failedStep(exit.cause), error }
}

let hasEnded = false

/** Tells how a run ended. */
export const announce = (ending: Ending): void => {
  const { context, error, failedStep, output, status } = ending
  hasEnded = true
  process.exitCode = exitCodes[status]
  const values = Object.entries(context).map(([name, value]) => [`${name}:`, clip(preview(value), 200)])
  if (output !== undefined)
    answer(ending, () => (typeof output === "string" ? output : JSON.stringify(toJson(output), null, 2)))
  else answer(ending, status === "Success" && values.length > 0 ? () => table(values) : undefined)
  note(`${status}${failedStep === undefined ? "" : ` at ${failedStep}`}${error ? `: ${error.message}` : ""}`)
}

/** Tells what stopped the command outside a run. */
export const conclude = (cause: Cause.Cause<unknown>): void => {
  const error = errorOf(cause)
  const status = error === undefined ? "Cancelled" : mistakes.has(error.tag) ? "Invalid" : "Failed"
  if (error !== undefined) note(error.message)
  process.exitCode ||= hasEnded ? 1 : exitCodes[status]
  answer({ status, context: {}, error } satisfies Ending)
}
