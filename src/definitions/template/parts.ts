// Text with `${...}` in it, as literal parts and expressions.
import * as Redacted from "effect/Redacted"
import * as Result from "effect/Result"
import type { Store } from "../../core/internal/contextStore.ts"
import { explain, type Expression, isMissing, parseExpression } from "./expression.ts"
import { TemplateError } from "./TemplateError.ts"
import { type Fields, print } from "./values.ts"

export type Part = string | Expression

/** Something in a template that is not an expression, though it starts like one. */
export interface Fault {
  /** Which `${` of the text it is, from 0. */
  readonly nth: number
  readonly message: string
}

// A brace, or a CEL string, in which braces do not count.
const token = /("""|'''|"|')(?:\\[^]|[^\\])*?\1|[{}]/g

/** Where the expression that starts the text has its closing brace, or -1. */
const endOf = (text: string): number => {
  let depth = 0
  token.lastIndex = 0
  for (let match = token.exec(text); match !== null; match = token.exec(text)) {
    if (match[0] === "{") depth++
    else if (match[0] === "}" && depth-- === 0) return match.index
  }
  return -1
}

const longest = 10_000
const mostFaults = 100
const excerpt = (text: string) => (text.length > 60 ? `${text.slice(0, 57)}...` : text).replace(/\s+/g, " ")

export const split = (text: string): { readonly parts: Array<Part>; readonly faults: Array<Fault> } => {
  const parts: Array<Part> = []
  const faults: Array<Fault> = []
  let literal = ""
  let from = 0
  for (
    let nth = 0, at = text.indexOf("${");
    at >= 0 && faults.length < mostFaults;
    nth++, at = text.indexOf("${", from)
  ) {
    let slashes = 0
    while (at - slashes > from && text[at - slashes - 1] === "\\") slashes++
    literal += text.slice(from, at - slashes) + "\\".repeat(Math.floor(slashes / 2))
    from = at + 2
    if (slashes % 2 === 1) {
      literal += "${"
      continue
    }
    const length = endOf(text.slice(from, from + longest))
    if (length < 0) {
      const why = text.length - from > longest ? ` within ${longest} characters` : ". Write \\${ for those characters"
      faults.push({ nth, message: `${excerpt(text.slice(at))} has no closing brace${why}` })
      break
    }
    const source = text.slice(from, from + length)
    const parsed = Result.try(() => parseExpression(source))
    if (literal !== "") parts.push(literal)
    if (Result.isSuccess(parsed)) parts.push(parsed.success)
    else faults.push({ nth, message: `\${${excerpt(source)}} is not valid: ${explain(parsed.failure)}` })
    literal = ""
    from += length + 1
    nth += source.split("${").length - 1
  }
  literal += text.slice(from)
  return { parts: literal === "" ? parts : [...parts, literal], faults }
}

export const isExpression = (part: Part): part is Expression => typeof part !== "string"

/** The expression, if the text is nothing else. A block of YAML ends with a line break, which does not count. */
export const wholeOf = ([first, ...rest]: ReadonlyArray<Part>): Expression | undefined =>
  typeof first === "object" && rest.every((part) => part === "\n") ? first : undefined

export const scopeOf = (store: Store): Fields => ({
  has: (name) => store.has(name),
  get: (name) => store.get(name),
  keys: () => Array.from(store.entries(), ([name]) => name),
})

/** Gives the value of an expression, or throws a `TemplateError`. */
export type Read = (expression: Expression) => unknown

/** `place` goes before each message. With `lenient`, what is missing is null. */
export const reader =
  (template: string, scope: Fields, options: { readonly place?: string; readonly lenient?: boolean }): Read =>
  (expression) => {
    try {
      return expression.evaluate(scope)
    } catch (thrown) {
      if (options.lenient === true && isMissing(thrown)) return null
      const message = `${options.place ?? ""}Cannot evaluate ${excerpt(expression.text)}: ${explain(thrown, scope)}`
      throw new TemplateError({ template, reason: isMissing(thrown) ? "Missing" : "Evaluation", message })
    }
  }

/** Text that is a secret if any of what `write` printed was one. */
export const secretly = (
  write: (secret: (value: Redacted.Redacted<unknown>) => unknown) => string,
): string | Redacted.Redacted => {
  let isSecret = false
  const text = write((secret) => {
    isSecret = true
    return Redacted.value(secret)
  })
  return isSecret ? Redacted.make(text) : text
}

/** The parts as one text. Secrets are hidden unless `secret` says otherwise. */
export const textOf = (parts: ReadonlyArray<Part>, read: Read, secret?: Parameters<typeof print>[1]): string =>
  parts.map((part) => (isExpression(part) ? print(read(part), secret) : part)).join("")

/** The value of one whole expression, or else text. */
export const valueOf = (parts: ReadonlyArray<Part>, read: Read): unknown => {
  const whole = wholeOf(parts)
  return whole === undefined ? secretly((secret) => textOf(parts, read, secret)) : read(whole)
}

/** What was thrown while values were printed or put to use. */
export const toTemplateError = (template: string, thrown: unknown, place = ""): TemplateError =>
  thrown instanceof TemplateError
    ? thrown
    : new TemplateError({
        template,
        reason: "Unusable",
        message: `${place}Cannot use ${excerpt(template)}: ${explain(thrown)}`,
      })
