// CEL as templates have it: the standard library, arithmetic that mixes ints and doubles, and a few more functions.
import { Environment, Optional } from "@marcbachmann/cel-js"
import { entriesOf, fromCel, kindOf, print, toCel, toJson } from "./values.ts"

type Numeric = number | bigint
type List = Array<unknown>

const number = (value: unknown): number => {
  if (typeof value === "number" || typeof value === "bigint") return Number(value)
  throw new TypeError(`expected a number, got ${kindOf(fromCel(value))}`)
}

const index = (value: unknown, length: number): number => {
  const at = number(value)
  if (Number.isInteger(at) && at >= 0 && at <= length) return at
  throw new RangeError(`the index ${at} is out of range`)
}

const slice = <T extends string | List>(whole: T, start: unknown, end: unknown = whole.length): T => {
  const last = index(end, whole.length)
  return whole.slice(index(start, last), last) as T
}

const operations: Record<string, (a: number, b: number) => number> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "%": (a, b) => {
    if (b === 0) throw new RangeError("modulo by zero")
    return a % b
  },
}

/** The evaluator's ints are bigints. */
const mixed = (operator: string) => (a: Numeric, b: Numeric) => {
  const [left, right] = [Number(a), Number(b)]
  if ([a, b].some((side) => typeof side === "bigint" && !Number.isSafeInteger(Number(side)))) {
    throw new RangeError("an integer this big would lose digits beside a double. Convert with int() or double()")
  }
  return operations[operator]!(left, right)
}

const compare = (a: unknown, b: unknown): number => {
  if (kindOf(a) !== kindOf(b) || !["text", "a number", "a timestamp"].includes(kindOf(a))) {
    throw new TypeError(`cannot order ${kindOf(a)} and ${kindOf(b)}`)
  }
  return (a as number) < (b as number) ? -1 : (a as number) > (b as number) ? 1 : 0
}

const extreme = (sign: number) => (list: List) => {
  if (list.length === 0) throw new RangeError("the list is empty")
  return list.reduce((best, item) => (compare(item, best) * sign > 0 ? item : best))
}

const identity = (value: unknown) => toJson(fromCel(value))
const indexIn = (list: List, item: unknown) => {
  const wanted = identity(item)
  return list.findIndex((candidate) => identity(candidate) === wanted)
}

const format = (text: string, values: List) => {
  let used = 0
  return text.replace(
    /%(0?)(\d{0,3})(?:\.(\d\d?))?(.?)/g,
    (_, zero: string, width: string, digits = "6", verb = "") => {
      if (verb === "%") return "%"
      if (!/[sdfx]/.test(verb)) throw new TypeError("format knows only %s, %d, %f, %x and %%")
      if (used === values.length) throw new RangeError("format has too few values")
      const value = values[used++]
      const whole = () => (typeof value === "bigint" ? value : BigInt(number(value))).toString(verb === "x" ? 16 : 10)
      const shown =
        verb === "s" ? print(fromCel(value)) : verb === "f" ? number(value).toFixed(Number(digits)) : whole()
      const sign = zero !== "" && shown.startsWith("-") ? "-" : ""
      return sign + shown.slice(sign.length).padStart(Number(width) - sign.length, zero || " ")
    },
  )
}

const isEmpty = (value: unknown) =>
  value === null ||
  (typeof value === "string" || Array.isArray(value) || value instanceof Uint8Array
    ? value.length === 0
    : (value instanceof Map || value?.constructor === Object) && entriesOf(value).length === 0)

const rounding = (round: (value: number) => number) => (value: unknown) =>
  typeof value === "bigint" ? value : BigInt(round(number(value)))

const functions: Record<string, (...args: Array<never>) => unknown> = {
  "isEmpty(dyn): bool": isEmpty,
  "round(dyn): int": rounding((value) => Math.sign(value) * Math.round(Math.abs(value))),
  "floor(dyn): int": rounding(Math.floor),
  "ceil(dyn): int": rounding(Math.ceil),
  "abs(int): int": (value: bigint) => (value < 0 ? -value : value),
  "abs(double): double": Math.abs,
  "toJson(dyn): string": identity,
  "fromJson(string): dyn": (text: string) => {
    try {
      return toCel(JSON.parse(text))
    } catch {
      // The parser's own message quotes the text.
      throw new SyntaxError("the text is not JSON")
    }
  },
  "string.replace(string, string): string": (text: string, old: string, by: string) => text.replaceAll(old, () => by),
  "string.charAt(dyn): string": (text: string, at: unknown) => text.charAt(index(at, text.length)),
  "string.format(list): string": format,
  "string.substring(double): string": slice,
  "string.substring(double, double): string": slice,
  "string.substring(int, double): string": slice,
  "string.substring(double, int): string": slice,
  "list.contains(dyn): bool": (list: List, item: unknown) => indexIn(list, item) >= 0,
  "list.indexOf(dyn): int": (list: List, item: unknown) => BigInt(indexIn(list, item)),
  "list.slice(dyn, dyn): list": slice,
  "list.first(): optional<dyn>": (list: List) => Optional.of(list[0]),
  "list.last(): optional<dyn>": (list: List) => Optional.of(list.at(-1)),
  "list.sum(): double": (list: List) => list.reduce<number>((sum, item) => sum + number(item), 0),
  "list.min(): dyn": extreme(-1),
  "list.max(): dyn": extreme(1),
  "list.sort(): list": (list: List) => list.toSorted(compare),
  "list.distinct(): list": (list: List) => [...new Map(list.map((item) => [identity(item), item])).values()],
  "map.keys(): list": (map: object) => entriesOf(map).map(([key]) => key),
  "map.values(): list": (map: object) => entriesOf(map).map(([, value]) => value),
  "map.entries(): list": (map: object) => entriesOf(map).map(([key, value]) => ({ key, value })),
}

export const environment = new Environment({
  unlistedVariablesAreDyn: true,
  homogeneousAggregateLiterals: false,
  enableOptionalTypes: true,
})

for (const operator of Object.keys(operations)) {
  environment.registerOperator(`int ${operator} double: double`, mixed(operator))
  environment.registerOperator(`double ${operator} int: double`, mixed(operator))
}
environment.registerOperator("double % double: double", mixed("%"))
environment.registerOperator("int == double", (a: bigint, b: number) => Number.isInteger(b) && a === BigInt(b))
for (const [signature, handler] of Object.entries(functions)) environment.registerFunction(signature, handler)
