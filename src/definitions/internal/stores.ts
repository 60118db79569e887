import type { Store } from "../../core/internal/contextStore.ts"

/** `store` with `locals` in front of it. A write to any other name goes through. */
export const withLocals = (store: Store, locals: Store): Store => {
  const owner = (name: string) => (locals.has(name) ? locals : store)
  return {
    has: (name) => owner(name).has(name),
    get: (name) => owner(name).get(name),
    set: (name, value) => owner(name).set(name, value),
    delete: (name) => owner(name).delete(name),
    entries: () => new Map([...store.entries(), ...locals.entries()]),
  }
}
