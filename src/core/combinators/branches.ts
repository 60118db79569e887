import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type { NoInfer } from "effect/Types"
import type { Frame } from "../kit/frame.ts"
import * as Node from "../kit/node.ts"
import type { AnyEffect, Workflow } from "../kit/node.ts"
import * as Options from "../kit/options.ts"
import { decide, skip } from "../kit/seam.ts"
import * as Warnings from "../kit/warnings.ts"
import * as Plan from "../Plan.ts"
import { type Errors, occurrences, type Services } from "./steps.ts"
import { traits } from "../kit/traits.ts"

/** A value, or a function or an Effect that gives it each time that the workflow runs. */
export type Choice<T, E = never, R = never> = T | (() => T) | Effect.Effect<T, E, R>

const choose = <T>(frame: Frame, key: string, choice: Choice<T, unknown, unknown>) =>
  decide(
    frame,
    key,
    Effect.isEffect(choice)
      ? Node.aside(frame, key, choice)
      : Effect.sync(() => (typeof choice === "function" ? (choice as () => T)() : choice)),
  )

type Branch = readonly [label: string, name: string, effect: AnyEffect]

/** The children of a node that picks one of `branches`, and the function that runs one by its index. */
const branching = (caller: string, branches: ReadonlyArray<Branch>) => {
  const nodes = branches.map(([, name, effect]) => Node.adopt(Options.effect(caller, name, effect), name))
  const nth = occurrences(nodes)
  return {
    children: nodes.map((node, index) => ({ label: branches[index]![0], plan: node.plan })),
    run: (frame: Frame, index: number) => Node.runChild(frame, nodes[index]!, nth[index]!),
  }
}

const shape = { traits: traits("endsAsItsChild") }

const whenKeys = Warnings.keysOf<{ onTrue: 0; onFalse: 0 }>({ onTrue: 0, onFalse: 0 })
const matchKeys = Warnings.keysOf<MatchOptions>({ default: 0, ignoreCase: 0 })

/** Runs one of two branches. With no `onFalse` it gives an `Option`, and a false condition skips the step. */
export const when: {
  <A, E, R, B, E2, R2, E3 = never, R3 = never>(
    name: string,
    condition: Choice<boolean, E3, R3>,
    branches: { readonly onTrue: Effect.Effect<A, E, R>; readonly onFalse: Effect.Effect<B, E2, R2> },
  ): Workflow<A | B, E | E2 | NoInfer<E3>, R | R2 | NoInfer<R3>>
  <A, E, R, E3 = never, R3 = never>(
    name: string,
    condition: Choice<boolean, E3, R3>,
    branches: { readonly onTrue: Effect.Effect<A, E, R>; readonly onFalse?: undefined },
  ): Workflow<Option.Option<A>, E | NoInfer<E3>, R | NoInfer<R3>>
} = (
  name: string,
  condition: Choice<boolean, unknown, unknown>,
  options: { readonly onTrue: AnyEffect; readonly onFalse?: AnyEffect | undefined },
): never => {
  Warnings.unknownOptions("Workflow.when", options, whenKeys)
  const { onFalse, onTrue } = options
  const branches: Array<Branch> = [["When True", "onTrue", onTrue]]
  if (onFalse !== undefined) branches.push(["When False", "onFalse", onFalse])
  const { children, run } = branching("Workflow.when", branches)
  const branch = (frame: Frame) =>
    Effect.flatMap(choose(frame, "condition", condition), (holds) => {
      if (onFalse !== undefined) return run(frame, holds ? 0 : 1)
      if (holds) return Effect.asSome(run(frame, 0))
      skip(frame, "the condition is false")
      return Effect.succeedNone
    })
  return Node.make(Plan.make("Conditional", Options.name("Workflow.when", name), children), branch, shape) as never
}

type Key = string | number | boolean | null | undefined
type Cases = { readonly [key: string]: AnyEffect }
type Text<K> = K extends string | number | boolean ? `${K}` : K
type Unmatched<C, K> = string extends keyof C ? undefined : [Text<K>] extends [Text<keyof C>] ? never : undefined

/** Options of `Workflow.match`. */
export interface MatchOptions<Default = AnyEffect | undefined> {
  /** Runs when no case has the key. */
  readonly default?: Default
  /** When no case has exactly the key, take the first that differs only in letter case. Default: `false`. */
  readonly ignoreCase?: boolean | undefined
}

/**
 * Runs the case that a key names; `null` and `undefined` name none. With no such case and no `default`, the step is
 * skipped and gives `undefined`. The result's type leaves that out when the cases cover every key.
 *
 * @example
 * Workflow.match("ship", speed, { express: byAir, standard: byRoad })
 */
export const match = <
  const K extends Key,
  C extends Cases,
  E = never,
  R = never,
  D extends AnyEffect | undefined = undefined,
>(
  name: string,
  selector: Choice<K, E, R>,
  cases: C,
  options?: MatchOptions<D>,
): Workflow<
  Effect.Success<C[keyof C]> | NoInfer<D extends AnyEffect ? Effect.Success<D> : Unmatched<C, K>>,
  Errors<C> | NoInfer<E | Effect.Error<D>>,
  Services<C> | NoInfer<R | Effect.Services<D>>
> => {
  Warnings.unknownOptions("Workflow.match", options, matchKeys)
  const keys = Object.keys(cases)
  const branches = keys.map((key): Branch => [`CASE ${JSON.stringify(key)}`, key, cases[key]!])
  if (options?.default !== undefined) branches.push(["DEFAULT", "default", options.default])
  if (branches.length === 0) Options.invalid("Workflow.match", "cases", "a record with at least one case", cases)
  const { children, run } = branching("Workflow.match", branches)
  const find = (key: Key): number => {
    if (key === null || key === undefined) return -1
    const exact = keys.indexOf(String(key))
    if (exact >= 0 || options?.ignoreCase !== true) return exact
    return keys.findIndex((candidate) => candidate.toLowerCase() === String(key).toLowerCase())
  }
  const branch = (frame: Frame) =>
    Effect.flatMap(choose<Key>(frame, "selector", selector), (key) => {
      const index = find(key)
      if (index >= 0) return run(frame, index)
      if (options?.default !== undefined) return run(frame, keys.length)
      skip(frame, `no case matches ${JSON.stringify(key)}`)
      return Effect.undefined
    })
  return Node.make(Plan.make("Switch", Options.name("Workflow.match", name), children), branch, shape) as never
}
