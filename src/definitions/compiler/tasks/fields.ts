import * as Predicate from "effect/Predicate"
import * as Redacted from "effect/Redacted"
import { type Getter, misfit, type Site, type Text, toText } from "../Site.ts"

export const reveal = (text: Text): string => (typeof text === "string" ? text : Redacted.value(text))

/** For what cannot keep a secret: a path, a program, a file's content. */
export const toPlainText = (value: unknown): string => reveal(toText(value))

export const toContent = (value: unknown): string | Uint8Array =>
  value instanceof Uint8Array ? value : toPlainText(value)

/** Null leaves a field out. */
export const toField = (value: unknown): Text | undefined =>
  value === null || value === undefined ? undefined : toText(value)

/** A mapping that is written out, or that one expression gives. */
export const fieldsAt = <A>(
  site: Site | undefined,
  convert: (value: unknown) => A,
): Getter<Record<string, A>> | undefined => {
  if (site === undefined) return undefined
  if (typeof site.data === "string") {
    return site.as((value) =>
      Predicate.isObject(value)
        ? Object.fromEntries(
            (value instanceof Map ? [...value] : Object.entries(value)).map(([name, field]) => [name, convert(field)]),
          )
        : misfit("a mapping", value),
    )
  }
  const entries = site.entries.map(([name, field]): [string, Getter<A>] => {
    if (!Array.isArray(field.data)) return [name, field.as(convert)]
    const items = field.items.map((item) => item.as(toField))
    return [name, (context) => convert(items.map((item) => item(context)))]
  })
  return (context) => Object.fromEntries(entries.map(([name, get]) => [name, get(context)]))
}
