// The process's two streams, and its end.
import * as Cause from "effect/Cause"
import * as Logger from "effect/Logger"
import * as References from "effect/References"
import { summarize } from "../core/kit/failure.ts"
import { preview, printable } from "../common/text.ts"
import { toJson } from "../io/toJson.ts"

const { stderr, stdout } = process
const writeOut = stdout.write.bind(stdout)

let json: "unwanted" | "owed" | "printed" = "unwanted"

/** Keeps standard output for one JSON object. Whatever else any code writes there goes to standard error. */
export const reserveForJson = (): void => {
  if (json !== "unwanted") return
  json = "owed"
  stdout.write = stderr.write.bind(stderr)
}

/** Lines that cannot drive a terminal. */
const linesOf = (text: string) => `${text.trimEnd().split(/\r?\n/).map(printable).join("\n")}\n`

/** Text on standard output. */
export const print = (text: string): void => void stdout.write(linesOf(text))

/** Text on standard error. */
export const note = (text: string): void => void stderr.write(linesOf(text))

/** What a command has to say: `value` under `--json`, where only the first answer counts, and otherwise the text. */
export const answer = (value: object, text?: () => string): void => {
  if (json === "unwanted") return text && print(text())
  if (json === "owed") writeOut(`${printable(JSON.stringify(toJson(value)))}\n`)
  json = "printed"
}

/** Rows in aligned columns. */
export const table = (rows: ReadonlyArray<ReadonlyArray<string>>): string => {
  const cells = rows.map((row) => row.map(printable))
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]!.length), 0),
  )
  const line = (row: Array<string>) => row.map((cell, column) => cell.padEnd(widths[column]!)).join("  ")
  return cells.map((row) => line(row).trimEnd()).join("\n")
}

/** The logger unless `LOG_FORMAT` names one: the message alone, and a stack trace only at the level `Debug`. */
export const plainLogger = Logger.make(({ cause, fiber, logLevel, message }) => {
  const { runId } = fiber.getRef(References.CurrentLogAnnotations)
  const isVerbose = ["All", "Trace", "Debug"].includes(fiber.getRef(References.MinimumLogLevel))
  const parts = [
    ...(typeof runId === "string" ? [`[${runId}]`] : []),
    ...(logLevel === "Info" ? [] : [`${logLevel}:`]),
    ...[message].flat().map((part) => (typeof part === "string" ? part : preview(part))),
  ]
  if (cause.reasons.length > 0) {
    if (isVerbose) parts.push(`\n${Cause.pretty(cause)}`)
    else if (!parts.includes(summarize(cause))) parts.push(`(${summarize(cause)})`)
  }
  const write = logLevel === "Info" ? print : note
  write(parts.join(" "))
})

let isOutputLost = false

/** A reader that has gone, as in `| head`, does not stop a run. Output that is lost in any other way is a failure. */
export const outliveClosedPipes = (): void => {
  stderr.on("error", () => {})
  stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (isOutputLost || error.code === "EPIPE") return
    isOutputLost = true
    note(`Cannot write to standard output: ${error.message}`)
  })
}

/** Ends the process once all output has been taken, whatever a registry's code has left open. */
export const exit = async (code: number | undefined): Promise<never> => {
  await new Promise((done) => writeOut("", () => setImmediate(done)))
  await new Promise((done) => stderr.write("", done))
  return process.exit(code ?? (process.exitCode || (isOutputLost ? 1 : 0)))
}
