// Values cross as text, so a script never holds anything of the host's. JSON alone would turn NaN into null and a Map
// into {}, so whatever it cannot carry is spelled out, and whatever cannot be spelled out is refused.
import { inspect } from "node:util"

/**
 * A JavaScript expression for a value, which may call `fromBase64`. If it is also JSON, it can be parsed, which is
 * quicker.
 */
export interface Literal {
  readonly text: string
  readonly isJson: boolean
}

export const toBase64 = ({ buffer, byteLength, byteOffset }: Uint8Array): string =>
  Buffer.from(buffer, byteOffset, byteLength).toString("base64")

/** Throws if a part of the value cannot cross, and says which. */
export const toLiteral = (root: unknown): Literal => {
  let isJson = true
  const parents = new Set<object>()
  const path: Array<string | number> = []
  const code = (text: string) => ((isJson = false), text)
  const refuse = (what: string): never => {
    throw new TypeError(`${what}${path.length === 0 ? "" : ` at ${path.join(".")}`} cannot be copied to a script`)
  }
  const at = (key: string | number, value: unknown) => {
    path.push(key)
    const text = write(value)
    path.pop()
    return text
  }
  const list = (items: Iterable<unknown>) => `[${Array.from(items, (item, index) => at(index, item)).join()}]`
  const object = (value: object): string => {
    if (Array.isArray(value)) return list(value)
    if (value instanceof Date) return code(`new Date(${value.getTime()})`)
    if (value instanceof Map) return code(`new Map(${list(value)})`)
    if (value instanceof Set) return code(`new Set(${list(value)})`)
    if (value instanceof Uint8Array) return code(`new Uint8Array(fromBase64("${toBase64(value)}"))`)
    if ("toJSON" in value && typeof value.toJSON === "function") return write(value.toJSON())
    const kind = Object.prototype.toString.call(value).slice(8, -1)
    if (kind !== "Object") return refuse(`an object of type ${kind}`)
    const fields = Object.entries(value).map(
      ([key, field]) => `${key === "__proto__" ? code(`["${key}"]`) : JSON.stringify(key)}:${at(key, field)}`,
    )
    return `{${fields.join()}}`
  }
  const write = (value: unknown): string => {
    if (typeof value === "function" || typeof value === "symbol") return refuse(`a ${typeof value}`)
    if (value === undefined) return code("undefined")
    if (typeof value === "bigint") return code(`${value}n`)
    if (Object.is(value, -0)) return "-0"
    if (typeof value === "number" && !Number.isFinite(value)) return code(String(value))
    if (typeof value !== "object" || value === null) return JSON.stringify(value)
    if (parents.has(value)) return refuse("a circular reference")
    parents.add(value)
    const text = object(value)
    parents.delete(value)
    return text
  }
  const text = write(root)
  return { text, isJson }
}

const tag = "~script"

/**
 * Runs inside the sandbox: a value as JSON, with what JSON lacks as `{ [tag]: [kind, content] }`. For a log, what cannot
 * cross becomes words. An object keeps one stand-in, so that `JSON.stringify` notices a cycle through it.
 */
export const encoderSource = `(root, toBase64, isForLog, standIns = new Map()) => JSON.stringify(root, function (key, json) {
  const own = this[key], value = own instanceof Date ? own : json, type = typeof value
  if (type === "string" || type === "boolean" || value === null) return value
  const as = (...parts) => ({ "${tag}": parts })
  if (type === "number") return Object.is(value, -0) ? as(type, "-0") : isFinite(value) ? value : as(type, "" + value)
  if (type === "bigint") return as(type, "" + value)
  if (type === "undefined") return as(type)
  const kind = type === "object" ? Object.prototype.toString.call(value).slice(8, -1) : type
  if (kind === "Array" || (kind === "Object" && !Object.hasOwn(value, "${tag}"))) return value
  if (kind === "Date") return as(kind, +value)
  if (kind === "Uint8Array") return as(kind, toBase64(new Uint8Array(value).buffer))
  if (kind === "Object" || kind === "Map" || kind === "Set") {
    if (!standIns.has(value)) standIns.set(value, as(kind, kind === "Object" ? Object.entries(value) : [...value]))
    return standIns.get(value)
  }
  if (isForLog) return as("words", ["Error", "RegExp", "symbol"].includes(kind) ? String(value) : "[" + kind + "]")
  const what = type === "object" ? "an object of type " + kind : "a " + type
  throw new TypeError(what + (key === "" ? "" : " at " + key) + " cannot be copied from a script")
})`

const revivers = new Map<unknown, (content: never) => unknown>([
  ["undefined", () => undefined],
  ["number", Number],
  ["bigint", BigInt],
  ["Date", (time: number) => new Date(time)],
  ["Map", (entries: Array<[unknown, unknown]>) => new Map(entries)],
  ["Set", (items: Array<unknown>) => new Set(items)],
  ["Uint8Array", (base64: string) => new Uint8Array(Buffer.from(base64, "base64"))],
  ["words", (words: string) => ({ [inspect.custom]: () => words })],
  ["Object", Object.fromEntries],
])

const revive = (json: unknown): unknown => {
  if (typeof json !== "object" || json === null) return json
  if (Array.isArray(json)) return json.map(revive)
  if (!(tag in json)) return Object.fromEntries(Object.entries(json).map(([key, field]) => [key, revive(field)]))
  const [kind, content] = json[tag] as [unknown, unknown]
  return revivers.get(kind)!(revive(content) as never)
}

/** Reads what the encoder wrote. A script can tamper with the encoder, and then this may throw. */
export const decode = (text: string): unknown => (text.includes(tag) ? revive(JSON.parse(text)) : JSON.parse(text))
