// JSON that is given on the command line, or in a file after an @.
import * as Effect from "effect/Effect"
import { FileSystem } from "effect/FileSystem"
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import { syntaxFault } from "../tasks/internal/json.ts"
import { describe } from "../tasks/internal/platformError.ts"
import { decodeText } from "../tasks/internal/text.ts"
import { UsageError } from "./ending.ts"

const positionIn = (text: string, offset: number) => {
  const lines = text.slice(0, offset).split(/\r\n?|\n/)
  return `${lines.length}:${lines.at(-1)!.length + 1}`
}

/** What `JSON.parse` would drop without a word from this valid JSON: a repeated key, or some of a number. */
const lossIn = (text: string): { readonly offset: number; readonly message: string } | undefined => {
  const objects: Array<Set<string>> = []
  for (const match of text.matchAll(/("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|(-?\d[\d.eE+-]*)|[{}]/g)) {
    const [token, string, colon, number] = match
    if (token === "{") objects.push(new Set())
    else if (token === "}") objects.pop()
    else if (colon !== undefined) {
      const [keys, key] = [objects.at(-1)!, JSON.parse(string!) as string]
      if (keys.has(key)) return { offset: match.index, message: `The key ${string} is repeated` }
      keys.add(key)
    } else if (
      number !== undefined &&
      !(/^-?\d+$/.test(number) ? Number.isSafeInteger : Number.isFinite)(Number(number))
    ) {
      return { offset: match.index, message: `${number} is too large to be kept exactly. Put it in quotes` }
    }
  }
  return undefined
}

const parse = Effect.fnUntraced(function* (source: string, text: string, advice = "") {
  const refuse = (offset: number | undefined, message: string) =>
    new UsageError({ message: `${source}${offset === undefined ? "" : `:${positionIn(text, offset)}`}: ${message}` })
  if (text.trim() === "") return yield* refuse(undefined, "Expected JSON, and it is empty")
  const parsed = Result.try(() => JSON.parse(text) as Schema.Json)
  if (Result.isFailure(parsed)) {
    return yield* refuse(undefined, `Not JSON: ${syntaxFault(text)}${advice}`)
  }
  const loss = lossIn(text)
  return loss === undefined ? parsed.success : yield* refuse(loss.offset, loss.message)
})

/** The value of an option that takes JSON or `@file`. */
export const readJson = Effect.fnUntraced(function* (option: string, given: string) {
  if (!given.startsWith("@"))
    return yield* parse(option, given, /^\s*[{["]/.test(given) ? "" : ". Name a file as @path")
  const path = given.slice(1)
  const unreadable = (reason: string) => new UsageError({ message: `${option}: Cannot read "${path}": ${reason}` })
  const fs = yield* FileSystem
  const bytes = yield* Effect.mapError(fs.readFile(path), (error) => unreadable(describe(error)))
  const text = yield* Effect.mapError(Effect.fromResult(decodeText(bytes, { advice: "Save it as UTF-8" })), unreadable)
  return yield* parse(path, text.replace(/^\uFEFF+/, ""))
})

/** What the context of a run starts with. */
export const readInput = Effect.fnUntraced(function* (given: string | undefined) {
  const value = given === undefined ? {} : yield* readJson("--input", given)
  if (Predicate.isObject(value)) return value as Schema.JsonObject
  const kind = value === null ? "null" : Array.isArray(value) ? "a list" : `a ${typeof value}`
  return yield* new UsageError({
    message: `--input must be a JSON object, such as {"site": "north"}, and it is ${kind}`,
  })
})
