// Values cross as JSON. What JSON lacks goes as `{ [tag]: [kind, data] }`, and so does an object that has that key.
import { Buffer } from "node:buffer"

const tag = "\0"
const tagInJson = JSON.stringify(tag)

const tagged = (kind: string, data: unknown) => ({ [tag]: [kind, data] })

const pack = (value: unknown): unknown => {
  if (value === undefined || value === null) return null
  if (typeof value === "string" || typeof value === "boolean") return value
  if (typeof value === "number") {
    return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? value : tagged("float", String(value))
  }
  if (typeof value === "bigint") return tagged("int", value.toString(16))
  if (Array.isArray(value)) return value.map(pack)
  if (value instanceof Uint8Array) return tagged("bytes", Buffer.from(value).toString("base64"))
  if (value instanceof Date) return tagged("datetime", value.toISOString())
  const prototype: unknown = Object.getPrototypeOf(value)
  if (prototype !== Object.prototype && prototype !== null) {
    throw new TypeError(`A value of type ${value.constructor.name} cannot be sent to Python`)
  }
  const entries = Object.entries(value).flatMap(([key, item]) => (item === undefined ? [] : [[key, pack(item)]]))
  return Object.hasOwn(value, tag) ? tagged("dict", entries) : Object.fromEntries(entries)
}

type Tagged = ["float" | "int" | "bytes" | "datetime", string] | ["dict", Array<[string, unknown]>]

const unpack = (_key: string, value: unknown): unknown => {
  if (typeof value !== "object" || value === null || !(tag in value)) return value
  const [kind, data] = value[tag] as Tagged
  switch (kind) {
    case "float":
      return Number(data)
    case "int":
      return data.startsWith("-") ? -BigInt(data.slice(1)) : BigInt(data)
    case "bytes":
      return new Uint8Array(Buffer.from(data, "base64"))
    case "datetime":
      return new Date(data)
    case "dict":
      return Object.fromEntries(data)
  }
}

/** One line for Python. Throws if the value cannot cross. */
export const stringify = (value: unknown): string => JSON.stringify(pack(value))

export const parse = (line: string): unknown => JSON.parse(line, line.includes(tagInJson) ? unpack : undefined)

/** The Python half: `stringify` and `parse` again. */
export const source = String.raw`
import base64, datetime, enum, json, math, os
from collections.abc import Iterator, Mapping, Sequence, Set, ValuesView

TAG = "\0"
SAFE_INTEGER = 2**53 - 1

def is_a(value, module, name):
    # A module that nobody has imported has no instances, and importing it would slow every start.
    return isinstance(value, getattr(sys.modules.get(module), name, ()))

def pack(value):
    if isinstance(value, enum.Enum):
        return pack(value.value)
    if value is None or isinstance(value, (str, bool)):
        return value
    if isinstance(value, int):
        return value if abs(value) <= SAFE_INTEGER else {TAG: ["int", hex(value)]}
    if isinstance(value, float):
        return value if math.isfinite(value) else {TAG: ["float", json.dumps(value)]}
    if isinstance(value, (list, tuple)):
        return [pack(item) for item in value]
    if isinstance(value, Mapping):
        entries = {pack_key(key): pack(item) for key, item in value.items()}
        if len(entries) < len(value):
            raise Unsendable("Two keys of a dict are the same as text")
        return {TAG: ["dict", list(entries.items())]} if TAG in entries else entries
    if isinstance(value, (bytes, bytearray)):
        return {TAG: ["bytes", base64.b64encode(value).decode()]}
    if isinstance(value, datetime.datetime) and value.utcoffset() is not None:
        return {TAG: ["datetime", value.astimezone(datetime.timezone.utc).isoformat()]}
    if isinstance(value, (datetime.date, datetime.time)):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if is_a(value, "decimal", "Decimal") or is_a(value, "uuid", "UUID"):
        return str(value)
    if hasattr(type(value), "__dataclass_fields__"):
        import dataclasses
        return {field.name: pack(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if hasattr(type(value), "tolist"):
        return pack(value.tolist())
    # Not every iterable: a data frame would turn into its column names.
    if isinstance(value, (Iterator, Sequence, Set, ValuesView)):
        return [pack(item) for item in value]
    raise Unsendable(f"A value of type {type(value).__name__} cannot be sent from Python")

def pack_key(key):
    packed = pack(key)
    if isinstance(packed, (str, int, float)):
        return str(packed)
    raise Unsendable(f"A dict key of type {type(key).__name__} cannot be sent from Python")

class Unsendable(Exception):
    pass

UNPACK = {
    "float": float,
    "int": lambda text: int(text, 16),
    "bytes": base64.b64decode,
    "datetime": lambda text: datetime.datetime.fromisoformat(text.replace("Z", "+00:00")),
    "dict": dict,
}

def unpack(entries):
    return UNPACK[entries[TAG][0]](entries[TAG][1]) if TAG in entries else entries

parse = json.JSONDecoder(object_hook=unpack).decode
stringify = json.JSONEncoder(check_circular=False, separators=(",", ":")).encode
`
