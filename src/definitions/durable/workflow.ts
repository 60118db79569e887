// The one durable workflow behind the runs of all definitions.
import { Buffer } from "node:buffer"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { snapshot, WorkflowContext } from "../../core/kit/contextStore.ts"
import { summarize } from "../../core/kit/failure.ts"
import * as Durable from "../../durable/definition.ts"
import { InvalidValue } from "../../durable/record/errors.ts"
import { restore, type Stored } from "../../durable/record/outcome.ts"
import { toJson } from "../../io/toJson.ts"
import { clip, printable } from "../../common/text.ts"
import * as Definition from "../Definition.ts"
import { checkVariables } from "../compiler/start.ts"
import { Located, parseDocument } from "../format/document.ts"
import { declaredIn, inputProblems } from "../format/inputs.ts"
import { hasOutput } from "../format/steps.ts"
import { filesOf, link } from "../format/link.ts"
import { errorClasses } from "./errorClasses.ts"
import { type Context, Input, Left, outputKey } from "../../durable/inspect/definitions.ts"

/** What the run of a definition starts with. */
export interface Start {
  /** Starts with the same id are one run. */
  readonly id: string
  /** What `Definition.load` or `Definition.parse` gave. */
  readonly definition: Definition.Document
  /** What the context starts with. Default: nothing. */
  readonly input?: Context | undefined
}

type Options = Definition.Options<Definition.Access, unknown, unknown>

/** What the command adds to a runner of definitions. */
export interface Attendance extends Pick<Durable.Standalone, "reservation" | "onRelease"> {
  readonly onTaken?: Effect.Effect<void> | undefined
}

const maxContextBytes = 3_000_000

/** A run must not fail at its very end because its values do not fit in one row. The largest give way. */
const finalContext = WorkflowContext.useSync((store): Context => {
  const entries = Object.entries(toJson(snapshot(store)) as Schema.JsonObject)
  const sized = entries.map((entry) => ({ entry, size: Buffer.byteLength(JSON.stringify(entry)) }))
  let room = maxContextBytes
  for (const { entry, size } of sized.sort((a, b) => a.size - b.size)) {
    room -= size
    if (room < 0) entry[1] = "[Too large]"
  }
  return Object.fromEntries(entries)
})

/** The name that the runs of a definition are stored under. */
export const runName = (name: string): string => clip(printable(name).replace(/:|\p{Surrogate}/gu, "_"), 200)

const documentOf = ({ directory, file, files = {}, text }: Input) =>
  Effect.fromResult(parseDocument(text, { file, directory }, files))

/** Fails unless this process has all that the run needs: its registered workflows, its scripts and its environment. */
export const checkRunnable = Effect.fnUntraced(function* (input: Input, options: Options) {
  const document = yield* documentOf(input)
  yield* Definition.check(document, options)
  yield* checkVariables(document)
})

const execute = Effect.fnUntraced(function* (
  definition: Definition.Document,
  workflow: Effect.Effect<unknown, unknown, unknown>,
  context: Context,
) {
  const store = yield* WorkflowContext
  for (const [key, value] of Object.entries(context)) store.set(key, value)
  const output = yield* workflow
  const last = yield* finalContext
  return hasOutput(definition.data) ? { ...last, [outputKey]: toJson(output) } : last
})

const isLeft = (reason: Cause.Reason<unknown>) => Cause.isDieReason(reason) && Schema.is(Left)(reason.defect)
const left = Effect.map(finalContext, (context) => Cause.die(Left.make({ context })))

/** Adds the context to whatever the workflow fails with. */
const leavingContext = (workflow: Effect.Effect<unknown, unknown, unknown>) =>
  workflow.pipe(
    Effect.catchCause((cause) => Effect.flatMap(left, (context) => Effect.failCause(Cause.combine(cause, context)))),
    // Only a finalizer sees a cancellation. It would not do for the rest: by failing, it turns errors into defects.
    Effect.onError((cause) => (cause.reasons.some(isLeft) ? Effect.void : Effect.flatMap(left, Effect.failCause))),
  )

const prepare = Effect.fnUntraced(function* ({ definition, input: context = {} }: Start, options: Options) {
  const refuse = (problem: string) => new InvalidValue({ subject: "the definition", problem })
  if (!(definition instanceof Located)) return yield* refuse("it must come from Definition.load or Definition.parse")
  const checked = Definition.check(definition, { ...options, inputs: Object.keys(context ?? {}) })
  const { name } = yield* Effect.mapError(checked, ({ message }) => refuse(message))
  const problems = inputProblems(declaredIn(definition.data), (name) =>
    new Map(Object.entries(context ?? {})).get(name),
  )
  if (problems.length > 0) return yield* new InvalidValue({ subject: "the input", problem: problems.join("; ") })
  const { directory, file, text } = definition
  const files = filesOf(link(definition, options))
  const value: Input = { file, ...(directory !== undefined && { directory }), text, ...(files && { files }), context }
  return { name: runName(name), value }
})

export const makeInterpreter = (options: Options, { onTaken = Effect.void, ...attendance }: Attendance = {}) => {
  // Throws at once if an option is bad. Nothing is built until an effect runs.
  void Definition.build({ name: "", steps: [] }, options)
  const stored = Durable.make({
    name: "effect-flows/definitions",
    version: 0,
    input: Input,
    classes: errorClasses,
    idempotencyKey: ({ file }) => file,
    workflow: Effect.fnUntraced(function* (input) {
      const document = yield* documentOf(input)
      return yield* execute(document, leavingContext(yield* Definition.build(document, options)), input.context)
    }),
  })
  const internals = stored[Durable.TypeId]

  const standalone: Durable.Standalone = {
    ...attendance,
    prepare: (start: Start) => prepare(start, options),
    accepts: (run) =>
      Effect.sync(() => restore(JSON.parse(run.input) as Stored, Input, internals.classes) as Input).pipe(
        Effect.flatMap((input) => checkRunnable(input, options)),
        Effect.matchCauseEffect({
          onSuccess: () => Effect.as(onTaken, true),
          onFailure: (cause) => Effect.as(Effect.logWarning(`This worker cannot run it: ${summarize(cause)}`), false),
        }),
        Effect.annotateLogs("runId", run.id),
      ),
    forCaller: (cause) => Cause.fromReasons(cause.reasons.filter((reason) => !isLeft(reason))),
  }

  const interpreter: Durable.Durable<Start, Context, unknown, unknown> = {
    [Durable.TypeId]: { ...internals, standalone },
    name: stored.name,
    version: stored.version,
    runId: ({ id }) => id,
    workflow: ({ definition, input = {} }) =>
      Effect.flatMap(Definition.build(definition, options), (workflow) => execute(definition, workflow, input)),
  }
  // Nothing can check the services that a registry's code needs here.
  return interpreter as Durable.Durable<Start, Context, unknown>
}
