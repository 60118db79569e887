// The kinds of step that arrange other steps.
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { makeStore, type Store } from "../../core/kit/contextStore.ts"
import * as Node from "../../core/kit/node.ts"
import * as Pipeline from "../../core/Pipeline.ts"
import * as Plan from "../../core/Plan.ts"
import * as Saga from "../../core/Saga.ts"
import * as Workflow from "../../core/Workflow.ts"
import { toDuration } from "../format/duration.ts"
import { graphNames } from "../format/graph.ts"
import { withLocals } from "../internal/stores.ts"
import { print } from "../template/values.ts"
import { type Builders, type Flow, type Input, inContext, recordable, through, withVault } from "./compiler.ts"
import { misfit, type Site } from "./Site.ts"
import { trackingUndos } from "./undo.ts"

const read = <A>(site: Site, convert: (value: unknown) => A) => {
  if (typeof site.data === "string") return site.effect(site.as(convert))
  const get = site.value()
  return site.effect((context) => convert(get(context)))
}

const toBoolean = (value: unknown) => (typeof value === "boolean" ? value : misfit("true or false", value))
export const conditionAt = (site: Site) => read(site, toBoolean)

const toList = (value: unknown): Iterable<unknown> =>
  Array.isArray(value) || value instanceof Set ? value : misfit("a list", value)
const mostRepeats = 1_000_000
const toIndexes = (value: unknown) =>
  typeof value === "number" && Number.isInteger(value) && value >= 0 && value <= mostRepeats
    ? Array.from({ length: value }).keys()
    : misfit(`a whole number from 0 to ${mostRepeats}`, value)

/** The body of a loop, for one item. An item that runs beside others has a whole context of its own. */
const forItem = (variables: ReadonlyArray<readonly [string, unknown]>, isConcurrent = false) =>
  inContext((context: Store) =>
    isConcurrent ? makeStore([...context.entries(), ...variables]) : withLocals(context, makeStore(variables)),
  )

/** An expression as a diagram's label has it. */
export const sourceOf = (value: unknown) =>
  typeof value === "string" ? value.trim().slice(2, -1).trim() : print(value)

const defaultMaxTurns = 10_000

const conditionalLoop = (
  kind: "while" | "until",
  { block, name, site, step }: Input<"while"> | Input<"until">,
): Flow => {
  const { every, index = "index", max = defaultMaxTurns } = step
  const body = block(site.at("steps"), "steps")
  const condition = conditionAt(site.at(kind))
  const holds = (_: unknown, at: number) => forItem([[index, at]])(condition) as Effect.Effect<boolean>
  const each = (_: unknown, at: number) => through(body, forItem([[index, at]]))
  const describe = { condition: sourceOf(site.at(kind).data), body }
  const options = {
    initial: undefined as unknown,
    every: every === undefined ? undefined : toDuration(every),
    max,
    describe,
  }
  return Workflow.loop(name, each, kind === "while" ? { ...options, while: holds } : { ...options, until: holds })
}

type Structure = "steps" | "parallel" | "if" | "switch" | "forEach" | "repeat" | "while" | "until" | "saga" | "graph"

export const builders: Builders<Structure> = {
  steps: ({ compile, name, site }) =>
    Workflow.sequence(
      name,
      site.at("steps").items.map((item) => compile(item)),
    ),

  parallel: ({ compile, name, site, step: { concurrency, failFast, shareContext } }) =>
    Workflow.parallel(
      name,
      site.at("parallel").items.map((item) => compile(item)),
      { concurrency, failFast, shareContext },
    ),

  if: ({ block, name, site, step }) => {
    const condition = conditionAt(site.at("if"))
    const onTrue = block(site.at("then"), "then")
    return step.else === undefined
      ? through(Workflow.when(name, condition, { onTrue }), Effect.map(Option.getOrUndefined))
      : Workflow.when(name, condition, { onTrue, onFalse: block(site.at("else"), "else") })
  },

  switch: ({ block, name, site, step }) => {
    const keys = Object.keys(step.cases)
    // Cases are named as they were typed, so the number 1.5 has to find "1.50".
    const toKey = (value: unknown) => {
      if (typeof value === "object" && value !== null) misfit("text, a number, a boolean or null", value)
      const text = value === null ? "null" : print(value)
      if (typeof value !== "number" || keys.includes(text)) return text
      return keys.find((key) => key.trim() !== "" && Number(key) === value) ?? text
    }
    const cases = Object.fromEntries(site.at("cases").entries.map(([key, body]) => [key, block(body, key)]))
    return Workflow.match(name, read(site.at("switch"), toKey), cases, {
      default: step.default === undefined ? undefined : block(site.at("default"), "default"),
      ignoreCase: step.ignoreCase,
    })
  },

  forEach: ({ block, name, site, step }) => {
    const { concurrency = 1, discard, failFast, index = "index", item = "item" } = step
    const body = block(site.at("steps"), "steps")
    const each = (sealed: unknown, at: number) =>
      through(body, (effect) => {
        const run = (value: unknown) =>
          forItem(Object.entries({ [item]: value, [index]: at }), concurrency !== 1)(effect)
        return withVault(run(sealed), (vault) => run(vault.unseal(sealed)))
      })
    const advice = "Set the list first, and go through it with repeat"
    const items = recordable(read(site.at("forEach"), toList), site.at("forEach"), advice) as Effect.Effect<
      Iterable<unknown>
    >
    const describe = { item, source: sourceOf(step.forEach), body }
    return Workflow.forEach(name, items, each, { concurrency, describe, discard, failFast })
  },

  repeat: ({ block, name, site, step: { discard, index = "index", repeat } }) => {
    const body = block(site.at("steps"), "steps")
    const each = (at: number) => through(body, forItem([[index, at]]))
    if (typeof repeat === "number")
      return Workflow.repeat(name, repeat, each, { describe: { item: index, body }, discard })
    const label = `REPEAT ${sourceOf(repeat)} TIMES (index: ${index})`
    const loop = Workflow.forEach(name, read(site.at("repeat"), toIndexes), each, { discard })
    return Node.make(Plan.make("Repeat", name, [{ label, plan: body.plan }]), (loop as Node.Node).run)
  },

  while: (input) => conditionalLoop("while", input),

  until: (input) => conditionalLoop("until", input),

  saga: ({ compile, name, site }) =>
    trackingUndos(
      Saga.make(
        name,
        site.at("saga").items.map((item) => compile(item, { inSaga: true })),
      ),
    ),

  graph: ({ compile, name, site, step }) => {
    const names = graphNames(step.graph)
    const nodes = site.at("graph").items.map((item, at) => [names[at]!, compile(item, { name: names[at]! })] as const)
    const edges = step.graph.flatMap(({ needs = [] }, at) => [needs].flat().map((from) => [from, names[at]!] as const))
    // The graph has been checked.
    const pipeline = Effect.runSync(Pipeline.fromGraph(name, nodes, edges))
    return pipeline.runAll(undefined, { concurrency: step.concurrency, failFast: step.failFast })
  },
}
