import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { type Any, isName, nameRule, TypeId } from "./definition.ts"
import type { Queue } from "./queue.ts"
import { mergeAttributes } from "./record/attributes.ts"
import { canonical } from "./record/decode.ts"
import { InvalidValue, RunConflict } from "./record/errors.ts"
import * as Outcome from "./record/outcome.ts"
import { currentRules } from "./record/rules.ts"
import { standaloneVersion } from "./record/standalone.ts"
import { currentTrace } from "./record/traceContext.ts"
import type { NewRun, QueuePlace, RunTemplate, Store } from "./store/store.ts"

const checked = <A>(subject: string, make: () => A) =>
  Effect.try({ try: make, catch: (problem) => Outcome.invalidValue(subject, problem) })

/** Throws if the key or the priority cannot be used. */
export const placeIn = (queue: Queue, input: never): QueuePlace => {
  const queueKey = queue.key === undefined ? "" : queue.key(input)
  const priority = queue.priority === undefined ? 0 : queue.priority(input)
  if (queueKey !== "" && !isName(queueKey)) throw new TypeError(`its key must be ${nameRule}`)
  if (priority !== (priority | 0))
    throw new TypeError(`its priority must be a whole number of 32 bits, and is ${priority}`)
  return { queueKey, priority }
}

/** Throws if it cannot be stored. */
export const inputText = ({ classes, input }: Any[typeof TypeId], value: unknown): string =>
  JSON.stringify(Outcome.checkSize(Outcome.store(value, input, classes)))

export const templateOf = Effect.fnUntraced(function* (
  workflow: Any,
  given: unknown,
): Effect.fn.Return<RunTemplate, InvalidValue> {
  const { attributes, queue, retention, standalone } = workflow[TypeId]
  const { name, value } = standalone ? yield* standalone.prepare(given as never) : { name: workflow.name, value: given }
  return {
    name,
    version: workflow.version,
    input: yield* checked(`the input of "${name}"`, () => inputText(workflow[TypeId], value)),
    attributes:
      attributes &&
      (yield* checked(`the attributes of "${name}"`, () => mergeAttributes(null, attributes(value as never)))),
    ...(queue && (yield* checked(`the queue of "${name}"`, () => placeIn(queue, value as never)))),
    retention,
  }
})

export const newRun = (template: RunTemplate, id: string): Effect.Effect<NewRun, InvalidValue> =>
  isName(id)
    ? Effect.map(Clock.currentTimeMillis, (createdAt) => ({ ...template, id, rules: currentRules, createdAt }))
    : Effect.fail(new InvalidValue({ subject: `the run id ${JSON.stringify(id)}`, problem: `it must be ${nameRule}` }))

export const prepareRun = Effect.fnUntraced(function* (
  workflow: Any,
  given: unknown,
  idOf: () => string,
): Effect.fn.Return<NewRun, InvalidValue> {
  const template = yield* templateOf(workflow, given)
  const id = idOf()
  const isStandalone = workflow[TypeId].standalone !== undefined && isName(id)
  const run = yield* newRun(isStandalone ? { ...template, version: standaloneVersion(id) } : template, id)
  return { ...run, trace: yield* currentTrace }
})

export const conflictOf = (run: NewRun, known: Pick<NewRun, "name" | "input">): RunConflict | undefined => {
  if (known.name !== run.name) return new RunConflict({ runId: run.id, differs: "workflow" })
  return canonical(known.input) === canonical(run.input)
    ? undefined
    : new RunConflict({ runId: run.id, differs: "input" })
}

/** Stores a run, unless the same run is there already. Gives its id. */
export const startRun = Effect.fnUntraced(function* (
  store: Store,
  workflow: Any,
  given: unknown,
  idOf: () => string,
  startAt?: (now: number) => number,
) {
  const run = yield* prepareRun(workflow, given, idOf)
  const known = yield* store.create(startAt === undefined ? run : { ...run, startAt: startAt(run.createdAt) })
  const conflict = known && conflictOf(run, known)
  return conflict === undefined ? run.id : yield* conflict
})
