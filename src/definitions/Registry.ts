/**
 * Workflows by name, for definitions to `use`. A registry is an immutable value whose type keeps the errors and
 * services of all that it holds.
 */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as Layer from "effect/Layer"
import * as Pipeable from "effect/Pipeable"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import type { WorkflowContext } from "../core/kit/contextStore.ts"
import * as Node from "../core/kit/node.ts"
import * as Check from "../core/kit/options.ts"
import type { Saga } from "../core/Saga.ts"
import { didYouMean, nearMatches, quote } from "../common/suggest.ts"

const TypeId = "~effect-flows/Registry"

/** A workflow, a plain effect, or a function that makes one from a step's `with`. That value is not checked for it. */
export type Entry<E = unknown, R = unknown> =
  | Effect.Effect<unknown, E, R>
  | ((input: never) => Effect.Effect<unknown, E, R>)

/** Workflows by name. Names are case-sensitive. */
export interface Registry<out E = never, out R = never> extends Pipeable.Pipeable {
  readonly [TypeId]: typeof TypeId
  /** In the order of registration. */
  readonly entries: ReadonlyMap<string, Entry<E, R>>
}

type EffectOf<T> =
  T extends Effect.Effect<unknown, unknown, unknown> ? T : T extends (input: never) => infer Made ? Made : never
type Of<T, E = never, R = never> = Registry<E | Effect.Error<EffectOf<T>>, R | Effect.Services<EffectOf<T>>>

/** Nothing is registered under a name. */
export class NotRegistered extends Schema.TaggedError<NotRegistered>()("NotRegistered", {
  workflow: Schema.String,
  /** The registered names that are near it, nearest first. */
  suggestions: Schema.Array(Schema.String),
}) {
  override get message(): string {
    return `No workflow is registered as ${quote(this.workflow)}${didYouMean(this.suggestions)}`
  }
}

class Entries extends Pipeable.Class implements Registry<unknown, unknown> {
  readonly [TypeId] = TypeId
  readonly entries = new Map<string, Entry>()

  constructor(caller: string, entries: Iterable<readonly [string, Entry]>) {
    super()
    for (const [name, entry] of entries) {
      if (Check.name(caller, name).trim() === "") Check.invalid(caller, "name", "a name that is not blank", name)
      if (this.entries.has(name))
        throw new Cause.IllegalArgumentError(`${caller}: ${quote(name)} is already registered`)
      this.entries.set(name, Check.effectOrFunction(caller, name, entry))
    }
  }
}

/** Tells a registry from anything else. */
export const isRegistry = (value: unknown): value is Registry<unknown, unknown> => Predicate.hasProperty(value, TypeId)

/**
 * A registry from a record, or from pairs of a name and its entry. A repeated name throws.
 *
 * @example
 * Registry.make({ notify, charge: (order: Order) => Task.make("charge", payments.charge(order)) })
 */
export const make: {
  <Pair extends readonly [name: string, entry: Entry]>(entries: Iterable<Pair>): Of<Pair[1]>
  <Named extends { readonly [name: string]: Entry }>(entries: Named): Of<Named[keyof Named]>
} = (entries: object): never => {
  if (!Predicate.isObjectKeyword(entries)) Check.invalid("Registry.make", "entries", "a record or pairs", entries)
  const pairs = Predicate.isIterable(entries) ? entries : Object.entries(entries)
  return new Entries("Registry.make", pairs as Iterable<[string, Entry]>) as never
}

/** A registry that holds nothing. */
export const empty: Registry = make({})

/** A registry with one more entry. A name that is taken throws. */
export const add: {
  <T extends Entry>(name: string, entry: T): <E, R>(self: Registry<E, R>) => Of<T, E, R>
  <E, R, T extends Entry>(self: Registry<E, R>, name: string, entry: T): Of<T, E, R>
} = dual(
  3,
  (self: Registry<unknown, unknown>, name: string, entry: Entry) =>
    new Entries("Registry.add", [...self.entries, [name, entry]]),
)

/** The entries of both. A name that both have throws. */
export const merge: {
  <E2, R2>(that: Registry<E2, R2>): <E, R>(self: Registry<E, R>) => Registry<E | E2, R | R2>
  <E, R, E2, R2>(self: Registry<E, R>, that: Registry<E2, R2>): Registry<E | E2, R | R2>
} = dual(
  2,
  (self: Registry<unknown, unknown>, that: Registry<unknown, unknown>) =>
    new Entries("Registry.merge", [...self.entries, ...that.entries]),
)

/** The entry under a name. */
export const get: {
  (name: string): <E, R>(self: Registry<E, R>) => Effect.Effect<Entry<E, R>, NotRegistered>
  <E, R>(self: Registry<E, R>, name: string): Effect.Effect<Entry<E, R>, NotRegistered>
} = dual(2, ({ entries }: Registry<unknown, unknown>, name: string) => {
  const entry = entries.get(name)
  return entry === undefined
    ? Effect.fail(new NotRegistered({ workflow: name, suggestions: nearMatches(name, entries.keys()) }))
    : Effect.succeed(entry)
})

/** The services that belong to a run, so that no layer can provide them. */
type OfRun = WorkflowContext | Saga

/** The registry that `layer` provides when it is given no key. Its errors are `unknown`. */
export class Current extends Context.Service<Current, Registry<unknown, OfRun>>()("effect-flows/Registry") {}

const withServices = (entry: Entry, services: Context.Context<never>): Entry => {
  // Those of the run win, so that a step still joins its transaction and its trace.
  const provide = (effect: Node.AnyEffect) =>
    Effect.updateContext(effect, (own: Context.Context<unknown>) => Context.merge(services, own))
  const bind = (effect: Node.AnyEffect) => (Node.isNode(effect) ? Node.through(effect, provide) : provide(effect))
  return Effect.isEffect(entry) ? bind(entry) : (input) => bind(Node.returned(entry(input)))
}

/**
 * A registry as a service, whose entries get their own services from the layers below. With a key of your own, such as
 * `Context.Service<Registry<Declined>>("Flows")`, it keeps the type of its errors.
 */
export const layer: {
  <E, R>(self: Registry<E, R>): Layer.Layer<Current, never, Exclude<R, OfRun>>
  <E extends E2, R, I, E2, R2>(
    self: Registry<E, R>,
    key: Context.Key<I, Registry<E2, R2>> & ([Extract<R, OfRun>] extends [R2] ? unknown : never),
  ): Layer.Layer<I, never, Exclude<R, OfRun>>
} = (self: Registry<unknown, unknown>, key: Context.Key<unknown, unknown> = Current): never =>
  Layer.effect(
    key,
    Effect.map(Effect.context<never>(), (services) =>
      make(Array.from(self.entries, ([name, entry]) => [name, withServices(entry, services)] as const)),
    ),
  ) as never
