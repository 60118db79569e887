// What the decorators leave behind. Initializers tie each mark to its class or instance, so `Symbol.metadata` is not needed.
import * as Cause from "effect/Cause"
import type * as Config from "effect/Config"
import type * as Duration from "effect/Duration"
import * as Predicate from "effect/Predicate"
import type { RetryPolicy } from "../../core/Workflow.ts"

/** Options of `@Decorators.definition`. */
export interface ClassOptions {
  /** Default: the name of the class. */
  readonly name?: string | undefined
  /** Runs the steps at the same time. Default: `false`. */
  readonly parallel?: boolean | undefined
  /** In parallel, whether a failure interrupts the other steps. Default: `false`. */
  readonly failFast?: boolean | undefined
  /** In parallel, `false` gives each step a copy of the context. Default: `true`. */
  readonly shareContext?: boolean | undefined
}

/** Options of `@Decorators.task` and `@Decorators.workflow`. */
export interface StepOptions {
  /** Default: the name of the method. A workflow that a `workflow` method returns keeps its own. */
  readonly name?: string | undefined
  /** Lower runs first, and ties run as declared. Default: 0. */
  readonly order?: number | undefined
  /** The most retries, or a policy as for `Workflow.retry`. Default: none. */
  readonly retry?: number | RetryPolicy<unknown> | undefined
  /** The limit for each attempt. Default: none. */
  readonly timeout?: Duration.Input | undefined
  /** Read at build. With `false`, the step is left out and its method is not called. Default: always there. */
  readonly when?: Config.Config<boolean> | undefined
}

/** A class that `Decorators.build` can make an instance of. */
export type Class = new () => object

export interface Arguments {
  readonly definition: ClassOptions
  readonly task: StepOptions
  readonly workflow: StepOptions
  readonly reference: string | Class | (() => Class)
}

export type Decorator = keyof Arguments

export type Mark<D extends Decorator = Decorator> = {
  [P in D]: {
    readonly decorator: P
    readonly given: Arguments[P]
    readonly context: DecoratorContext
    /** Its method or class already had a mark. */
    readonly repeats: boolean
  }
}[D]

const marks = new WeakMap<object, Array<Mark>>()
const decorated = new WeakSet<object>()

/** Of an instance: those of its members, a base class's first. Of a class: its own, and those of static members. */
export const marksOf = (owner: object): ReadonlyArray<Mark> => marks.get(owner) ?? []

/** Misuse waits for the build, unless it leaves no way to find the mark again. */
export const marking = <D extends Decorator>(decorator: D, given: Arguments[D], rest: ReadonlyArray<unknown>) => {
  const refuse = (problem: string) => new Cause.IllegalArgumentError(`Decorators.${decorator}: ${problem}`)
  if (rest.length > 0) throw refuse(`call it, as in @Decorators.${decorator}()`)
  return (value: unknown, place: object): void => {
    const context = place as DecoratorContext
    if (!Predicate.hasProperty(context, "addInitializer")) {
      throw refuse('it is a standard decorator, so turn "experimentalDecorators" off')
    }
    const repeats = Predicate.isFunction(value) && decorated.has(value)
    if (Predicate.isFunction(value)) decorated.add(value)
    context.addInitializer(function (this: unknown) {
      marks.set(this as object, [...marksOf(this as object), { decorator, given, context, repeats } as Mark])
    })
  }
}
