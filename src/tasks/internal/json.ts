// JSON in and out, with errors that say where the fault is and never quote the text, which may be a secret.
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import * as Check from "../../core/internal/options.ts"

const space = /[ \t\r\n]*/y
const scalar = /true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y
const plainCharacters = /[ !#-[\]-\uffff]*/y
const escape = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y

/** Where text that is not JSON goes wrong, and what belongs there. The engine's own errors do not always say. */
const findFault = (text: string): readonly [offset: number, expected: string] => {
  let at = 0
  const skip = (pattern: RegExp) => {
    pattern.lastIndex = at
    const found = pattern.test(text)
    if (found) at = pattern.lastIndex
    return found
  }
  const take = (character: string) => skip(space) && text[at] === character && ++at > 0
  /** After an opening quote: what is wrong with the rest, if anything. */
  const faultInString = () => {
    while (skip(plainCharacters) && skip(escape));
    if (text[at] !== '"') return text[at] === "\\" ? "a valid escape" : "a closing quote, or an escape such as \\n"
    at++
    return undefined
  }

  const closers: Array<"]" | "}"> = []
  for (;;) {
    if (closers.at(-1) === "}") {
      const expected = take('"') ? faultInString() : "a name in double quotes"
      if (expected !== undefined || !take(":")) return [at, expected ?? '":"']
    }
    const closer = take("[") ? "]" : take("{") ? "}" : undefined
    if (closer === undefined) {
      const expected = take('"') ? faultInString() : skip(scalar) ? undefined : "a value"
      if (expected !== undefined) return [at, expected]
    } else if (!take(closer)) {
      closers.push(closer)
      continue
    }
    while (closers.length > 0 && take(closers.at(-1)!)) closers.pop()
    skip(space)
    if (closers.length === 0) return [at, "the end of the text"]
    if (!take(",")) return [at, `"," or "${closers.at(-1)}"`]
  }
}

/** What is wrong with text that `JSON.parse` refused, as in `expected a value at line 3, column 1`. */
export const syntaxFault = (text: string): string => {
  const [offset, expected] = findFault(text)
  const lines = text.slice(0, offset).split(/\r\n?|\n/)
  const place = `line ${lines.length}, column ${lines.at(-1)!.length + 1}`
  return `expected ${expected} at ${place}${offset === text.length ? ", where the text ends" : ""}`
}

/** Parses JSON text and, if there is a schema, decodes it. It fails with what is wrong. */
export const decodeJson = (
  text: string,
  schema: Schema.Codec<unknown, unknown> | undefined,
): Effect.Effect<unknown, string> => {
  const parsed = Effect.try({
    try: (): unknown => JSON.parse(text),
    catch: () => `it is not JSON: ${syntaxFault(text)}`,
  })
  if (schema === undefined) return parsed
  const decode = Schema.decodeUnknownEffect(Schema.toCodecJson(schema))
  return Effect.flatMap(parsed, (json) =>
    Effect.mapError(decode(json), (error) => `it does not fit the schema: ${error.message}`),
  )
}

function revealing(this: Record<string, unknown>, key: string, value: unknown): unknown {
  return Redacted.isRedacted(this[key]) ? Redacted.value(this[key]) : value
}

/** The JSON of an option's value, with what is `Redacted` in it revealed. */
export const encodeJson = (caller: string, option: string, json: unknown): string => {
  try {
    const text: string | undefined = JSON.stringify(json)
    // A replacer is slow, so it is used only where a placeholder shows that it is needed.
    if (text !== undefined) return text.includes('"<redacted') ? JSON.stringify(json, revealing) : text
  } catch (error) {
    return Check.invalid(caller, option, "a value that JSON can hold", (error as Error).message)
  }
  return Check.invalid(caller, option, "a value that JSON can hold", typeof json)
}
