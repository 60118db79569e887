// Values on their way into and out of CEL. An expression sees only data: own fields, and never a function or a prototype.
import { Buffer } from "node:buffer"
import { Optional } from "@marcbachmann/cel-js"
import * as DateTime from "effect/DateTime"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"

/** Values by name, read when they are asked for. */
export interface Fields {
  has(name: string): boolean
  get(name: string): unknown
  keys(): Iterable<string>
}

const isData = (value: unknown) => !["function", "symbol", "undefined"].includes(typeof value)

const fieldsOf = (value: object): Fields => {
  if (value instanceof Map) return value
  const hidden = value instanceof Error ? ["message", "_tag"] : []
  // A secret can be passed along, but not looked into.
  const isShown = (name: string) =>
    !Redacted.isRedacted(value) && (Object.prototype.propertyIsEnumerable.call(value, name) || hidden.includes(name))
  return {
    has: (name) => isShown(name) && isData(Reflect.get(value, name)),
    get: (name): unknown => Reflect.get(value, name),
    keys: () => new Set([...Object.keys(value), ...hidden]),
  }
}

const originals = new WeakMap<object, unknown>()

/** A map that converts only what is read, so that a lookup costs the same however much data there is. */
export class MapView extends Map<unknown, unknown> {
  readonly #fields: Fields

  constructor(fields: Fields) {
    super()
    this.#fields = fields
  }

  // In a Map of the host's, a whole number is a number and not a bigint.
  #key(key: unknown) {
    return (typeof key === "bigint" && !this.#fields.has(key as never) ? Number(key) : key) as string
  }

  override has(key: unknown): boolean {
    return this.#fields.has(this.#key(key))
  }

  override get(key: unknown): unknown {
    return this.has(key) ? toCel(this.#fields.get(this.#key(key))) : undefined
  }

  override get size(): number {
    return Array.from(this.keys()).length
  }

  override *keys(): MapIterator<unknown> {
    for (const key of this.#fields.keys()) if (this.has(key)) yield toCel(key)
  }

  override *entries(): MapIterator<[unknown, unknown]> {
    for (const key of this.keys()) yield [key, this.get(key)]
  }

  override [Symbol.iterator](): MapIterator<[unknown, unknown]> {
    return this.entries()
  }
}
// The evaluator tells types apart by their constructors.
MapView.prototype.constructor = Map

const isIndex = (key: string | symbol) => typeof key === "string" && /^\d+$/.test(key)

const listView = (items: ReadonlyArray<unknown>): Array<unknown> =>
  new Proxy([], {
    has: (target, key) => (isIndex(key) ? Number(key) < items.length : key in target),
    get: (target, key): unknown => {
      if (isIndex(key)) return Number(key) < items.length ? toCel(items[Number(key)]) : undefined
      return key === "length" ? items.length : key === "__proto__" ? undefined : Reflect.get(target, key)
    },
  })

export const toCel = (value: unknown): unknown => {
  if (!isData(value) || value === null) return null
  if (typeof value !== "object") return value
  if (value instanceof Date) return new Date(value)
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.length)
  if (value instanceof URL) return value.href
  if (Option.isOption(value)) return toCel(Option.getOrNull(value))
  if (DateTime.isDateTime(value)) return DateTime.toDateUtc(value)
  const view = Array.isArray(value)
    ? listView(value)
    : value instanceof Set
      ? listView([...value])
      : new MapView(fieldsOf(value))
  originals.set(view, value)
  return view
}

/** A number where one holds the integer exactly. */
export const fromInteger = (value: bigint): number | bigint =>
  Number.isSafeInteger(Number(value)) ? Number(value) : value

export const entriesOf = (map: object): Array<[unknown, unknown]> =>
  map instanceof Map ? [...map] : Object.entries(map)

/** What was only passed along comes back as the very same value. */
export const fromCel = (value: unknown): unknown => {
  if (typeof value === "bigint") return fromInteger(value)
  if (!isData(value) || value === null) return null
  if (typeof value !== "object" || value instanceof Date) return value
  if (originals.has(value)) return originals.get(value)
  if (value instanceof Uint8Array) return new Uint8Array(value)
  if (value instanceof Optional) return value.hasValue() ? fromCel(value.value()) : null
  if (Array.isArray(value)) return Array.from(value, fromCel)
  if (value.constructor === Object || value instanceof Map) {
    return Object.fromEntries(entriesOf(value).map(([key, field]) => [String(key), fromCel(field)]))
  }
  // What is left are CEL's own: an unsigned integer, a duration or a type.
  const primitive: unknown = value.valueOf()
  if (typeof primitive === "bigint") return fromInteger(primitive)
  return typeof primitive === "number" ? `${primitive}ms` : String(Reflect.get(value, "name"))
}

const write = (cel: unknown, asJson: boolean, secret: (value: Redacted.Redacted<unknown>) => unknown): string => {
  const text = (text: string) => (asJson ? JSON.stringify(text) : text)
  if (cel === null) return asJson ? "null" : ""
  if (typeof cel === "string") return text(cel)
  if (asJson && typeof cel === "number" && !Number.isFinite(cel)) throw new RangeError(`JSON cannot hold ${cel}`)
  if (typeof cel !== "object") return `${cel as number | bigint | boolean}`
  if (cel instanceof Date) return text(cel.toISOString())
  if (cel instanceof Buffer) return text(cel.toString("base64"))
  const original = originals.get(cel)
  if (Redacted.isRedacted(original)) return write(toCel(secret(original)), asJson, secret)
  if (Array.isArray(cel)) return `[${cel.map((item) => write(item, true, secret)).join(",")}]`
  const fields = entriesOf(cel).map(([key, field]) => `${JSON.stringify(String(key))}:${write(field, true, secret)}`)
  return `{${fields.join(",")}}`
}

const hide = () => "<redacted>"

/** A value as it stands inside text. Null is empty, and a list or a map is JSON. */
export const print = (value: unknown, secret: (value: Redacted.Redacted<unknown>) => unknown = hide): string =>
  write(toCel(value), false, secret)

/** Unlike `JSON.stringify`, it keeps every digit of a big integer, and calls no method of the value. */
export const toJson = (value: unknown, secret: (value: Redacted.Redacted<unknown>) => unknown = hide): string =>
  write(toCel(value), true, secret)

/** What kind of value it is, for a message that must not show the value itself. */
export const kindOf = (value: unknown): string => {
  if (value === null || value === undefined) return "null"
  if (typeof value === "string") return "text"
  if (typeof value !== "object") return typeof value === "bigint" ? "a number" : `a ${typeof value}`
  if (Redacted.isRedacted(value)) return "a secret"
  if (value instanceof Date) return "a timestamp"
  return value instanceof Uint8Array ? "bytes" : Array.isArray(value) || value instanceof Set ? "a list" : "a mapping"
}
