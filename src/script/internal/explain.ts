// Turns what a script threw into a failure with a reason and a place.
import { format } from "node:util"
import type { QuickJSHandle } from "quickjs-emscripten-core"
import type { Guest } from "./guest.ts"
import type { Loader } from "./loader.ts"
import type { Failure, Limits } from "./protocol.ts"

const maxFrames = 20
const maxCharacters = 4_000

export const outOfMemory = ({ maxMemoryBytes }: Limits): Failure => ({
  reason: "Memory",
  description: `The script needed more than ${maxMemoryBytes} bytes of memory (maxMemoryBytes)`,
})

export const outOfStack = ({ maxStackBytes }: Limits): Failure => ({
  reason: "Stack",
  description: `The script needed more than ${maxStackBytes} bytes of stack (maxStackBytes)`,
})

/** A line is `at name (file:line:column)`, or `at file:line:column` where the parser stopped. */
const framesOf = (stack: string, loader: Loader) =>
  stack
    .slice(0, maxCharacters)
    .split("\n", maxFrames)
    .flatMap((text) => {
      const [, name, called, parsed, line, column] =
        /^\s*at (?:(.*?) \((.+)(?=:\d+:\d+\)$)|(.+)(?=:\d+:\d+$)):(\d+):(\d+)/.exec(text) ?? []
      const file = called ?? parsed
      return file !== undefined && loader.isLoaded(file)
        ? [{ function: name ?? "", file, line: Number(line), column: Number(column) }]
        : []
    })

export const explain = (thrown: QuickJSHandle, guest: Guest, loader: Loader, limits: Limits): Failure => {
  const [name = "Error", message, stack = ""] = ["name", "message", "stack"].map((key) => guest.field(thrown, key))
  const text = message === undefined ? format("Uncaught %s", guest.show(thrown)) : `${name}: ${message}`
  const description = text.slice(0, maxCharacters)
  // The stack of an error of the script's own class starts inside its constructors, and not where it was made.
  const [calls, className] = [framesOf(stack, loader), guest.field(thrown, "constructor", "name")]
  const frames = calls.slice(className ? calls.findIndex((call) => call.function === className) + 1 : 0)
  const [top] = frames
  const place = top && { file: top.file, line: top.line, column: top.column, frames }

  if (text === "InternalError: out of memory") return { ...outOfMemory(limits), ...place }
  if (/^(Internal|Syntax)Error: stack overflow$/.test(text)) return { ...outOfStack(limits), ...place }
  const missing = /^SyntaxError: Could not find export '(.*)' in module '(.*)'$/.exec(description)
  if (missing) return { reason: "Load", description, ...loader.placeOfImport(missing[2]!, missing[1]) }
  return { reason: name === "SyntaxError" && top?.function === "" ? "Syntax" : "Thrown", description, ...place }
}
