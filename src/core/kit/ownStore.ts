// The store that holds a run's context. Beside its values it knows which are only defaults, and which lists nothing
// else holds, so that those can grow in place. It is often reached through views, which pass on only `get` and `set`.
// So a special reading or writing says what it is in `purpose`, for the length of that one synchronous call. Any other
// store takes it for an ordinary one, which is always safe.
import type { Store } from "./contextStore.ts"

type Purpose = "peek" | "peekGiven" | "version" | "setDefault" | "setUnshared"
let purpose: Purpose | undefined

const having = <A>(own: Purpose, access: () => A): A => {
  const outer = purpose
  purpose = own
  try {
    return access()
  } finally {
    purpose = outer
  }
}

const unshared = new WeakSet<object>()

/** Notes that something may keep the value, which must then stay as it is. */
export const share = <A>(value: A): A => {
  if (Array.isArray(value)) unshared.delete(value)
  return value
}

export class OwnStore extends Map<string, unknown> {
  // Not a field: `Map`'s constructor calls `set`.
  declare private defaults: Set<string> | undefined
  declare private versions: Map<string, object> | undefined

  override get(name: string): unknown {
    if (purpose === "version") return this.version(name)
    const value = super.get(name)
    if (purpose === "peekGiven") return this.defaults?.has(name) ? undefined : value
    return purpose === "peek" ? value : share(value)
  }

  override set(name: string, value: unknown): this {
    if (purpose === "setDefault") (this.defaults ??= new Set()).add(name)
    else this.defaults?.delete(name)
    if (purpose === "setUnshared" && Array.isArray(value)) unshared.add(value)
    this.versions?.delete(name)
    return super.set(name, value)
  }

  override entries(): MapIterator<[string, unknown]> {
    for (const value of this.values()) share(value)
    return super.entries()
  }

  private version(name: string): object {
    this.versions ??= new Map()
    if (!this.versions.has(name)) this.versions.set(name, {})
    return this.versions.get(name)!
  }
}

/** Whoever keeps this value, or hands it on, must `share` it. */
export const peek = (store: Store, name: string): unknown => having("peek", () => store.get(name))

/** Something that stays the same until the name is written. Another store than ours gives the value itself. */
export const versionOf = (store: Store, name: string): unknown => having("version", () => store.get(name))

/** Whether the name has a value other than one that `setDefault` put there. */
export const isGiven = (store: Store, name: string): boolean => having("peekGiven", () => store.get(name)) !== undefined

export const setDefault = (store: Store, name: string, value: unknown): unknown =>
  having("setDefault", () => store.set(name, value))

/** Adds to the list under the name, and gives the longer one as `peek` would. It copies only a list that is shared. */
export const append = (store: Store, name: string, items: ReadonlyArray<unknown>): ReadonlyArray<unknown> => {
  const before = peek(store, name) as Array<unknown>
  const list = unshared.has(before) ? before : before.slice()
  for (const item of items) list.push(item)
  having("setUnshared", () => store.set(name, list))
  return list
}
