import * as Cache from "effect/Cache"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import { withoutInterceptors } from "../internal/installed.ts"
import * as Node from "../internal/node.ts"
import type { Workflow } from "../internal/node.ts"
import * as Options from "../internal/options.ts"
import * as Plan from "../Plan.ts"
import { CurrentLedger } from "../saga/ledger.ts"

/** Options of `Task.cached`. */
export interface CachedOptions<A = unknown, E = unknown> {
  /** The most entries, counting lookups under way. The one used longest ago goes first. */
  readonly capacity: number
  /** How long a result is kept, from the end of its lookup. With 0, calls share only a running lookup. Default: for ever. */
  readonly timeToLive?: Duration.Input | undefined
  /** How a durable run stores the outcome of a call. */
  readonly schemas?: Plan.Schemas<A, E> | undefined
}

/** A task with a cache. Call it with an input. */
export interface Cached<in Input, out A, out E = never> {
  (input: Input): Workflow<A, E>
  /** Forgets one input. A lookup under way still answers those who wait for it, but its result is not kept. */
  readonly invalidate: (input: Input) => Effect.Effect<void>
  /** Forgets every input. */
  readonly invalidateAll: Effect.Effect<void>
}

/** A deep copy of plain data. Effect remembers an object's hash, so one that is changed later would hit its old entry. */
const snapshot = <T>(value: T, copies?: Map<unknown, unknown>): T => {
  if (typeof value !== "object" || value === null || Equal.isEqual(value)) return value
  const known = copies ?? new Map<unknown, unknown>()
  if (known.has(value)) return known.get(value) as T
  const copy = (part: unknown) => snapshot(part, known)
  const filled = <C>(empty: C, fill: (target: C) => void) => {
    known.set(value, empty)
    fill(empty)
    return empty as unknown as T
  }
  if (Array.isArray(value)) return filled<Array<unknown>>([], (array) => value.forEach((x) => array.push(copy(x))))
  if (value instanceof Set) return filled(new Set(), (set) => value.forEach((x) => set.add(copy(x))))
  if (value instanceof Map) return filled(new Map(), (map) => value.forEach((x, key) => map.set(copy(key), copy(x))))
  if (value instanceof Date) return new Date(value) as T
  if (value instanceof Uint8Array) return Uint8Array.prototype.slice.call(value) as T
  const prototype: unknown = Object.getPrototypeOf(value)
  if (prototype !== Object.prototype && prototype !== null) return value
  return filled({ ...value } as Record<PropertyKey, unknown>, (record) => {
    for (const key of Reflect.ownKeys(record)) record[key] = copy(record[key])
  })
}

/** The same failures without the path that they had in the lookup's run, so that each caller gives them its own. */
const unlocated = <E>(cause: Cause.Cause<E>): Cause.Cause<E> =>
  Cause.fromReasons(
    cause.reasons.map((reason) => {
      if (reason._tag === "Interrupt") return reason
      return reason._tag === "Fail" ? Cause.makeFailReason(reason.error) : Cause.makeDieReason(reason.defect)
    }),
  )

/**
 * Makes a task that keeps its results by the value of its input. Equal calls at the same time share one lookup, which is
 * interrupted only once all of them are. Failures are not kept. Plain data is copied, so it may be changed after a call;
 * an instance of a class may not.
 *
 * Each call is one atomic step of its caller, hit or miss. A lookup belongs to no caller: it is a run of its own, with
 * the services that the cache was made with, outside any saga, and unseen by interceptors.
 *
 * @example
 * const rate = yield* Task.cached("rate", fetchRate, { capacity: 500, timeToLive: "1 minute" })
 * yield* rate("EUR")
 */
export const cached = <Input, A, E, R>(
  name: string,
  lookup: (input: Input) => Effect.Effect<A, E, R>,
  options: CachedOptions<NoInfer<A>, NoInfer<E>>,
): Effect.Effect<Cached<Input, A, E>, never, R> => {
  const caller = "Task.cached"
  const plan = Plan.task(Options.name(caller, name), options.schemas)
  if (typeof lookup !== "function") Options.invalid(caller, "lookup", "a function that returns an Effect", lookup)
  const capacity = Options.integer(caller, "capacity", options.capacity, 1)
  const lifetime = Options.duration(caller, "timeToLive", options.timeToLive ?? Duration.infinity)
  return Effect.gen(function* () {
    const services = Context.omit(CurrentLedger)(withoutInterceptors(yield* Effect.context<R>())) as Context.Context<R>
    const shared = (key: Input) =>
      Node.make(plan, () => Node.returned(lookup(snapshot(key)))).pipe(
        Effect.catchCause((cause) => Effect.failCause(unlocated(cause))),
        Effect.setContext(services),
      )
    const cache = yield* Cache.makeWith(shared, {
      capacity,
      timeToLive: (exit) => (exit._tag === "Success" ? lifetime : Duration.zero),
    })
    const call = (input: Input) => {
      const key = snapshot(input)
      return Node.make(plan, () => Cache.get(cache, key))
    }
    return Object.assign(call, {
      invalidate: (input: Input) => Cache.invalidate(cache, snapshot(input)),
      invalidateAll: Cache.invalidateAll(cache),
    })
  })
}
