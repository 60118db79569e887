import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { withContextCopy } from "../kit/contextStore.ts"
import type { Frame } from "../kit/frame.ts"
import { recordKeys } from "../kit/identity.ts"
import { runInOrder } from "../internal/inOrder.ts"
import { type Loop, overIterable } from "../internal/loop.ts"
import * as Node from "../kit/node.ts"
import type { AnyEffect, Workflow } from "../kit/node.ts"
import * as Options from "../kit/options.ts"
import { traits } from "../kit/traits.ts"
import * as Warnings from "../kit/warnings.ts"
import * as Plan from "../Plan.ts"

/** A list or a record of effects. */
export type Steps = ReadonlyArray<AnyEffect> | { readonly [key: string]: AnyEffect }

type Each<S> = S extends ReadonlyArray<infer Step> ? Step : S[keyof S]

/** The results of steps, in the shape of the steps. */
export type Results<S> = { -readonly [K in keyof S]: Effect.Success<S[K]> } & {}
/** The errors of all the steps. */
export type Errors<S> = Effect.Error<Each<S>>
/** The services of all the steps. */
export type Services<S> = Effect.Services<Each<S>>

/** For each name, how many times it has appeared so far. */
export const occurrences = (nodes: ReadonlyArray<Node.Node>): Array<number> => {
  const counts = new Map<string, number>()
  return nodes.map(({ role: { name } }) => {
    const nth = (counts.get(name) ?? 0) + 1
    counts.set(name, nth)
    return nth
  })
}

interface Arrangement {
  readonly concurrency: number
  readonly failFast: boolean
  readonly shareContext: boolean
}

export const inOrder: Arrangement = { concurrency: 1, failFast: true, shareContext: true }

/** The children of a node that runs `steps`, and the function that runs them. */
export const arrange = (caller: string, steps: Steps, { concurrency, failFast, shareContext }: Arrangement) => {
  if (!Predicate.isObjectKeyword(steps) || Effect.isEffect(steps)) {
    Options.invalid(caller, "steps", "an array or a record of Effects", steps)
  }
  const keys = Array.isArray(steps) ? undefined : Object.keys(steps)
  const nodes = Array.from<AnyEffect>(Array.isArray(steps) ? steps : Object.values(steps)).map((step, index) => {
    const name = keys?.[index] ?? `step ${index + 1}`
    const node = Node.adopt(Options.effect(caller, name, step), name)
    return shareContext ? node : Node.through(node, (effect) => withContextCopy(effect))
  })
  const nth = occurrences(nodes)
  const loop: Loop<Node.Node> = {
    concurrency,
    failFast,
    discard: false,
    node: (node) => node,
    frame: (frame, node, index) => frame.child(node, nth[index]!),
  }
  const toRecord = (results: unknown) =>
    Object.fromEntries(keys!.map((key, index) => [key, (results as Array<unknown>)[index]]))
  const children = nodes.map((node): Plan.Child => ({ plan: node.plan }))
  if (keys !== undefined && nth.some((number) => number > 1)) {
    children.forEach((child, index) => recordKeys.set(child, keys[index]!))
  }
  return {
    children,
    run: (frame: Frame): AnyEffect => {
      const all = concurrency === 1 && failFast ? runInOrder(frame, nodes, nth) : overIterable(frame, nodes, loop)
      return keys === undefined ? all : Effect.map(all, toRecord)
    },
  }
}

const shapes = { Sequence: undefined, Parallel: { traits: traits("isParallel") } }

const group = <S extends Steps>(kind: "Sequence" | "Parallel", name: string, steps: S, arrangement: Arrangement) => {
  const caller = `Workflow.${kind.toLowerCase()}`
  const { children, run } = arrange(caller, steps, arrangement)
  const node: Workflow<unknown, unknown, unknown> = Node.make(
    Plan.make(kind, Options.name(caller, name), children),
    run,
    shapes[kind],
  )
  return node as Workflow<Results<S>, Errors<S>, Services<S>>
}

/**
 * Runs steps one after another, and stops at the first failure. An array gives a tuple and a record gives a record.
 *
 * @example
 * Workflow.sequence("onboard", { account: createAccount, mail: sendWelcome })
 */
export const sequence = <const S extends Steps>(name: string, steps: S): Workflow<Results<S>, Errors<S>, Services<S>> =>
  group("Sequence", name, steps, inOrder)

/** Options of `Workflow.parallel`. */
export interface ParallelOptions {
  /** How many steps may run at once. Default: all. */
  readonly concurrency?: number | "unbounded" | undefined
  /**
   * By default a failure interrupts the other steps and waits for their clean-up. With `false` all of them finish,
   * and the cause holds every failure in declared order.
   */
  readonly failFast?: boolean | undefined
  /** With `false` each step gets its own copy of the workflow context, whose writes are dropped. Default: `true`. */
  readonly shareContext?: boolean | undefined
}

const parallelKeys = Warnings.keysOf<ParallelOptions>({ concurrency: 0, failFast: 0, shareContext: 0 })

/** Runs steps at the same time. An array gives a tuple and a record gives a record. */
export const parallel = <const S extends Steps>(
  name: string,
  steps: S,
  options?: ParallelOptions,
): Workflow<Results<S>, Errors<S>, Services<S>> => {
  Warnings.unknownOptions("Workflow.parallel", options, parallelKeys)
  return group("Parallel", name, steps, {
    concurrency: Options.concurrency("Workflow.parallel", options?.concurrency ?? "unbounded"),
    failFast: options?.failFast ?? true,
    shareContext: options?.shareContext ?? true,
  })
}
