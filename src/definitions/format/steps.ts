// The format of a definition: its types, and the Schemas that check it and that the JSON Schema is made from.
import * as Schema from "effect/Schema"
import { aDuration } from "./duration.ts"
import * as Options from "./options.ts"
import { either, key } from "./options.ts"

const policies = {
  retry: key(Options.Retry, "Runs the step again after an error."),
  timeout: key(Options.Duration, "The limit for each attempt."),
}

const common = {
  name: key(Options.Name, "Shown in paths, traces and diagrams. Default: the step's kind."),
  description: key(Schema.NullOr(Schema.String), "For readers."),
  as: key(Options.Variable, "Puts the result in the context under this name."),
  ...policies,
  rateLimit: key(Options.RateLimit, "One limit for all the items and runs of this step."),
  circuitBreaker: key(Options.CircuitBreaker, "One breaker for all the items and runs of this step."),
  needs: key(
    either("a name or a list of names", [Schema.String, Schema.Array(Schema.String)]),
    "In a graph: the steps that this one follows.",
  ),
}

const failFast = key(Schema.Boolean, "With false, a failure lets the others finish. Default: true.")
const together = { concurrency: key(Options.Concurrency, "How many may run at once. Default: all."), failFast }
const loop = {
  index: key(Options.Variable, "The name of the index, which counts from 0. Default: index."),
  discard: key(Schema.Boolean, "Keeps no results. Default: false."),
}

const turns = {
  index: loop.index,
  every: key(Options.Duration, "A pause between turns. Default: none."),
  max: key(Options.whole(1), "The most turns. To need more is a failure. Default: 10000."),
}

/** The keys of each kind, other than those that hold steps. */
const own = {
  use: {
    use: Options.Name.annotate({ description: "Runs a registered workflow." }),
    with: key(Schema.Unknown, "The argument of a registered function, or else values that the workflow's context has."),
  },
  set: { set: Options.Mapping.annotate({ description: "Puts values in the context, in order." }) },
  http: { http: either("a URL, or a mapping with a url", [Options.Name, Options.Http]) },
  sql: { sql: either("a statement, or a mapping with a query", [Options.Name, Options.Sql]) },
  read: { read: either("a path, or a mapping with a path", [Options.Name, Options.Read]) },
  write: { write: Options.Write },
  shell: {
    shell: either("a list of a program and its arguments, such as [echo, hello]", [Options.Command, Options.Shell]),
  },
  script: { script: Options.Name.annotate({ description: "Runs a sandboxed module, by a path from this file." }) },
  log: { log: Options.Log },
  delay: { delay: either(aDuration, [Options.Duration, Options.Interpolated]) },
  call: {
    call: Options.Name.annotate({ description: "Runs another definition, by a path from this file." }),
    with: key(
      either("a mapping, or an expression that gives one", [Options.Mapping, Options.Expression]),
      "Its inputs.",
    ),
  },
  wait: { wait: Options.Name.annotate({ description: "In a durable run, waits for the signal of this name." }) },
  fail: { fail: Options.Fail },
  steps: {},
  parallel: {
    ...together,
    shareContext: key(Schema.Boolean, "With false, each step gets a copy of the context. Default: true."),
  },
  if: { if: Options.Condition },
  switch: {
    switch: Options.Interpolated.annotate({ expected: "an expression, written ${...}" }),
    ignoreCase: key(Schema.Boolean, "Default: false."),
  },
  forEach: {
    forEach: either("a list, or an expression that gives one, written ${...}", [Options.Expression, Options.List]),
    item: key(Options.Variable, "The name of the item. Default: item."),
    ...loop,
    concurrency: key(Options.Concurrency, "Above 1, what an item writes belongs to that item. Default: 1."),
    failFast,
  },
  repeat: { repeat: either("a whole number, or an expression", [Options.whole(0), Options.Expression]), ...loop },
  while: { while: Options.Condition, ...turns },
  until: { until: Options.Condition, ...turns },
  saga: {},
  transaction: {
    isolation: key(Schema.Literals(["read committed", "repeatable read", "serializable"]), "Default: the database's."),
  },
  graph: together,
}

const root = {
  $schema: key(Schema.String, "For editors."),
  name: Options.Name,
  description: common.description,
  input: key(Schema.NullOr(Options.Mapping), "Defaults for the context. They are data: nothing in them is expanded."),
  inputs: key(
    Schema.Record(Schema.String, Options.Input),
    "What the context must start with. Checked before any step runs.",
  ),
  env: key(Options.Variables, "Environment variables, which expressions read as env.NAME."),
  secrets: key(Options.Variables, "Environment variables that are never shown or stored, read as secrets.NAME."),
  output: key(Schema.Unknown, "The result. Default: a list of the results of the steps."),
  ...policies,
}

/** One step or a list of steps. Its result is that of the last. */
export type Block = Step | Steps
/** At least one step. */
export type Steps = ReadonlyArray<Step>

type Fields<F extends Schema.Struct.Fields> = Schema.Struct<F>["Type"]

interface Handlers {
  readonly catch?: ReadonlyArray<{ readonly when?: string | boolean | undefined; readonly steps: Block }> | undefined
  readonly finally?: Block | undefined
}

interface Common extends Fields<typeof common>, Handlers {
  readonly fallback?: Block | undefined
  readonly compensate?: Block | undefined
  readonly compensateUnfinished?: Block | undefined
}

interface Nested {
  readonly steps: { readonly steps: Steps }
  readonly parallel: { readonly parallel: Steps }
  readonly if: { readonly then: Block; readonly else?: Block | undefined }
  readonly switch: { readonly cases: { readonly [key: string]: Block }; readonly default?: Block | undefined }
  readonly forEach: { readonly steps: Steps }
  readonly repeat: { readonly steps: Steps }
  readonly while: { readonly steps: Steps }
  readonly until: { readonly steps: Steps }
  readonly saga: { readonly saga: Steps }
  readonly transaction: { readonly transaction: Steps }
  readonly graph: { readonly graph: Steps }
}

export type Kind = keyof typeof own

export type StepOf<K extends Kind> = Common & Fields<(typeof own)[K]> & (K extends keyof Nested ? Nested[K] : unknown)

/** One step: one kind, and any of the common keys. */
export type Step = { [K in Kind]: StepOf<K> }[Kind]

/** A workflow as data. It runs `steps` in order, or `parallel` at the same time. */
export type Definition = Fields<typeof root> &
  Handlers &
  (Nested["steps"] | (Nested["parallel"] & Fields<typeof own.parallel>))

export const hasOutput = (definition: unknown): boolean => (definition as Definition).output !== undefined

export const kinds = Object.keys(own) as ReadonlyArray<Kind>

export const loops: ReadonlyArray<Kind> = ["forEach", "repeat", "while", "until"]

/** The kinds that a step has the key of. A loop's `steps` is its body. */
export const kindsOf = (step: object): Array<Kind> => {
  const found = kinds.filter((kind) => (step as Record<string, unknown>)[kind] !== undefined)
  return found.some((kind) => loops.includes(kind)) ? found.filter((kind) => kind !== "steps") : found
}

/** The Schemas of each kind of step and of definition, where what they hold is a `step`. */
export const shapes = (step: Schema.Codec<unknown>) => {
  const expected = "a list of at least one step"
  const steps = Schema.Array(step)
    .annotate({ expected })
    .check(Schema.isMinLength(1, { expected }))
    .annotate({ identifier: "Steps" })
  const block = either(`a step, or ${expected}`, [steps, step]).annotate({ identifier: "Block" })
  const list = (description: string) => steps.annotateKey({ description })
  const nested: { readonly [K in keyof Nested]: Record<keyof Nested[K], Schema.Codec<unknown>> } = {
    steps: { steps: list("Runs steps in order.") },
    parallel: { parallel: list("Runs steps at the same time.") },
    // oxlint-disable-next-line unicorn/no-thenable -- the format's own word, and never a function
    if: { then: block, else: key(block, "Default: the step is skipped.") },
    switch: {
      cases: Schema.Record(Schema.String, block).check(Schema.isMinProperties(1, { expected: "at least one case" })),
      default: key(block, "Default: with no matching case, the step is skipped."),
    },
    forEach: { steps },
    repeat: { steps },
    while: { steps },
    until: { steps },
    saga: { saga: list("Runs steps in order, and after a failure undoes those that have a compensate.") },
    transaction: { transaction: list("Runs steps in order, in one database transaction.") },
    graph: { graph: list("Runs each step as soon as those that it needs have succeeded.") },
  }
  const clause = Schema.Struct({
    when: key(Options.Condition, "It can read ${error}. Default: any error."),
    steps: block,
  })
  const handlers = {
    catch: key(
      Schema.Array(clause).annotate({ expected: "a list of mappings, each with when and steps", identifier: "Catch" }),
      "The first whose condition holds handles the error. With none, the error goes on up.",
    ),
    finally: key(block, "Runs however the step ends."),
  }
  const shared = {
    ...common,
    ...handlers,
    fallback: key(block, "Runs after an error, which it can read as ${error}."),
    compensate: key(block, "In a saga: undoes the step after it has succeeded."),
    compensateUnfinished: key(block, "In a saga: undoes the step after a timeout or an interruption."),
  }
  const shape = (kind: Kind, rest: object): Shape =>
    Schema.Struct({ ...own[kind], ...nested[kind as keyof Nested], ...rest })
  return {
    steps: new Map(kinds.map((kind) => [kind, shape(kind, shared)])),
    roots: new Map(
      (["steps", "parallel"] as const).map((kind): [Kind, Shape] => [kind, shape(kind, { ...root, ...handlers })]),
    ),
  }
}

export type Shape = Schema.Struct<Record<string, Schema.Codec<unknown>>>
