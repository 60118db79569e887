// `set`. Its task gives the values and they are written outside it, so that a replay, which passes over the task, writes
// them too.
import * as Effect from "effect/Effect"
import { constant } from "effect/Function"
import { type Store, WorkflowContext } from "../../../core/kit/contextStore.ts"
import type { Frame } from "../../../core/kit/frame.ts"
import { append, peek, versionOf } from "../../../core/kit/ownStore.ts"
import * as Task from "../../../core/Task.ts"
import { addedTo } from "../../template/expression.ts"
import { lineOf, split } from "../../template/parts.ts"
import { TemplateError } from "../../template/TemplateError.ts"
import { type Builders, through } from "../compiler.ts"
import { CurrentDefinition, type Values, withNames } from "../scope.ts"
import { type Getter, misfit, type Site } from "../Site.ts"
import { holdsSecret, type Vault } from "../vault.ts"

export const put = (values: Iterable<readonly [string, unknown]>): Effect.Effect<void, never, WorkflowContext> =>
  WorkflowContext.useSync((context) => {
    for (const [name, value] of values) context.set(name, value)
  })

interface Entry {
  readonly name: string
  readonly get: Getter<unknown>
  /** For `name: ${name + more}`: the items to add, if both are lists. */
  readonly getAdded: Getter<ReadonlyArray<unknown> | undefined> | undefined
}

/** Where the task's result has the items that were added to a list. The whole list would make a loop's record quadratic. */
const addedKey = (name: string) => `${name} +`

const entryOf = (name: string, site: Site): Entry => {
  const whole = typeof site.data === "string" ? lineOf(split(site.data).parts) : undefined
  const more = whole && addedTo(name, whole)
  const getMore = more && site.template((_, read) => more.map(read))
  const getAdded = (values: Values) => {
    const lists = Array.isArray(values.get(name)) ? getMore!(values) : undefined
    return lists?.every(Array.isArray) ? lists.flat() : undefined
  }
  return { name, get: site.value(), getAdded: getMore && getAdded }
}

/** The longer list, for a later value of the same step. It is made only if that reads it. */
const joined = (before: unknown, added: ReadonlyArray<unknown>) => {
  if (!Array.isArray(before)) return misfit("a list", before)
  let list: Array<unknown> | undefined
  return () => (list ??= before.concat(added))
}

/** What the task gives. It leaves out a value that is computed from a secret, which is then computed again outside. */
const evaluate = (entries: ReadonlyArray<Entry>, outer: Values, vault: Vault | undefined) => {
  const written = new Map<string, () => unknown>()
  const values = withNames(outer, written)
  const recorded: Array<readonly [string, unknown]> = []
  for (const { get, getAdded, name } of entries) {
    const added = getAdded?.(values)
    const value = added ?? get(values)
    const sealed = vault === undefined ? value : vault.seal(value, "expression")
    if (vault === undefined || !holdsSecret(sealed)) recorded.push([added ? addedKey(name) : name, sealed])
    written.set(name, added ? joined(values.get(name), added) : constant(value))
  }
  return Object.fromEntries(recorded)
}

type Write = { readonly name: string } & ({ readonly value: unknown } | { readonly added: ReadonlyArray<unknown> })

const writesOf = (entries: ReadonlyArray<Entry>, recorded: Record<string, unknown>, outer: Values) => {
  const written = new Map<string, () => unknown>()
  const values = withNames(outer, written)
  return entries.map(({ get, getAdded, name }): Write => {
    if (getAdded !== undefined && Object.hasOwn(recorded, addedKey(name))) {
      const added = recorded[addedKey(name)] as Array<unknown>
      written.set(name, joined(values.get(name), added))
      return { name, added }
    }
    const value = Object.hasOwn(recorded, name) ? recorded[name] : get(values)
    written.set(name, constant(value))
    return { name, value }
  })
}

/** For each list that has been added to, a copy that only grows, and that the lists made from it share. */
const histories = new WeakMap<object, Array<unknown>>()

/** A loop keeps the result of each turn. So a result does not hold the longer list, but makes it when it is read. */
const appendTo = (context: Store, name: string, added: ReadonlyArray<unknown>): (() => Array<unknown>) => {
  const before = peek(context, name) as Array<unknown>
  const known = histories.get(before)
  const list = append(context, name, added)
  // A list that had to be copied was shared, and may have been changed.
  const isCurrent = (known: Array<unknown>) =>
    list === before || (known.length === before.length && known.every((item, at) => item === before[at]))
  const history = known !== undefined && isCurrent(known) ? known : before.slice()
  for (const item of added) history.push(item)
  histories.set(list, history)
  const { length } = history
  return () => history.slice(0, length)
}

/** Gives the result of the step. */
const apply = (context: Store, writes: ReadonlyArray<Write>): object => {
  const result = {}
  for (const write of writes) {
    const { name } = write
    if ("value" in write) context.set(name, write.value)
    const field =
      "value" in write ? { value: write.value, writable: true } : { get: appendTo(context, name, write.added) }
    Object.defineProperty(result, name, { ...field, enumerable: true, configurable: true })
  }
  return result
}

/** Branches that share the context may write to it while a task is being recorded. */
const hasNeighbours = (frame: Frame) => frame.nearest(({ traits }) => traits.isParallel || traits.isGraph) !== undefined

/** Gives a test of whether any of the names has been written since. Any code may run definitions side by side. */
const watch = (context: Store, entries: ReadonlyArray<Entry>) => {
  const versions = entries.map(({ name }) => versionOf(context, name))
  return () => entries.some(({ name }, at) => !Object.is(versionOf(context, name), versions[at]))
}

/** The names whose values come from names that the step writes, as in `n: ${n + 1}`. */
const updatesAt = (site: Site): Set<string> => {
  const written = new Set(site.entries.map(([name]) => name))
  const isUpdate = (value: Site) => value.expressions.some(({ names }) => names.some((name) => written.has(name)))
  return new Set(site.entries.flatMap(([name, value]) => (isUpdate(value) ? [name] : [])))
}

const currentVault = Effect.map(CurrentDefinition, (running) => running!.vault)

export const builders: Builders<"set"> = {
  set: ({ name, site: stepSite }) => {
    const site = stepSite.at("set")
    const entries = site.entries.map(([key, value]) => entryOf(key, value))
    const updates = updatesAt(site)
    const again = site.replayable()
    const work = Effect.flatMap(currentVault, (vault) => site.effect((values) => evaluate(entries, values, vault)))
    return through(
      Task.make(name, work, { schemas: { error: TemplateError } }),
      Effect.fnUntraced(function* (task, frame) {
        const context = yield* WorkflowContext
        const wasOvertaken = updates.size > 0 ? watch(context, entries) : undefined
        const [sealed, vault] = [yield* task, yield* currentVault]
        let recorded = (vault?.unseal(sealed) ?? sealed) as Record<string, unknown>
        // An update is computed again as it is written, or it would undo one that a neighbour has made meanwhile.
        if (wasOvertaken !== undefined && (hasNeighbours(frame) || wasOvertaken())) {
          recorded = Object.fromEntries(Object.entries(recorded).filter(([name]) => !updates.has(name)))
        }
        const finish = (values: Values) => apply(context, writesOf(entries, recorded, values))
        const isWhole = Object.keys(recorded).length === entries.length
        return yield* isWhole ? site.effect(finish) : again(frame, finish)
      }),
    )
  },
}
