// A structured clone of an error loses its name and its fields, so they travel beside it.

/** What a function threw, in a form that can always be sent. */
export type Thrown =
  | { readonly value: unknown }
  | { readonly name: string; readonly message: string; readonly fields: ReadonlyArray<readonly [string, Thrown]> }

const maxDepth = 8

export const pack = (thrown: unknown, depth = 0): Thrown => {
  if (thrown instanceof Error && depth < maxDepth) {
    const keys = new Set(["stack", ...Object.keys(thrown), "cause", "errors", "_tag"].filter((key) => key in thrown))
    const fields = Array.from(keys, (key) => [key, pack(Reflect.get(thrown, key), depth + 1)] as const)
    return { name: String(thrown.name), message: String(thrown.message), fields }
  }
  try {
    return { value: structuredClone(thrown) }
  } catch {
    return { value: `[${typeof thrown} that cannot be copied]` }
  }
}

export const unpack = (thrown: Thrown): unknown => {
  if ("value" in thrown) return thrown.value
  const error = new Error(thrown.message)
  for (const [key, field] of [["name", { value: thrown.name }] as const, ...thrown.fields]) {
    const enumerable = !["name", "message", "stack", "cause"].includes(key)
    Object.defineProperty(error, key, { value: unpack(field), enumerable, writable: true, configurable: true })
  }
  return error
}
