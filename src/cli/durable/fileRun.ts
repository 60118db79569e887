// A durable run of a definition file. Its input holds the definition's text, so it needs the file only to start. Each
// such run is a version of its own, so a process that runs one neither takes nor disturbs any other.
import { Buffer } from "node:buffer"
import { createHash } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { snapshot, WorkflowContext } from "../../core/internal/contextStore.ts"
import * as Definition from "../../definitions/Definition.ts"
import * as Durable from "../../durable/Durable.ts"
import type * as Runs from "../../durable/Runs.ts"
import { clip, printable } from "../../observe/internal/text.ts"
import type { Host } from "../host.ts"
import { toJson } from "../json.ts"

const Context = Schema.Record(Schema.String, Schema.Json)

/** A stored format. */
const Input = Schema.Struct({ file: Schema.String, directory: Schema.String, text: Schema.String, context: Context })
export type Input = typeof Input.Type

/** A stored format: the defect that carries the context out of a run that does not succeed. */
const Left = Schema.TaggedStruct("ContextOfRun", { context: Context })

/** The versions of these runs start here. */
export const firstVersion = 2 ** 30

const versionOf = (id: string) =>
  firstVersion + (createHash("sha256").update(id).digest().readUInt32BE() % firstVersion)

export const isFileRun = ({ id, version }: Pick<Runs.Summary, "id" | "version">): boolean => version === versionOf(id)

/** What a run of a file was started with. */
export const inputOf = (run: Runs.Run): Input | undefined =>
  isFileRun(run) ? Option.getOrUndefined(Schema.decodeUnknownOption(Input)(run.input)) : undefined

/** What went wrong in a run of any kind. */
export const failuresOf = ({ failures }: Runs.Run): Array<Runs.Failure> =>
  failures.filter(({ kind, value }) => kind !== "Interruption" && !Schema.is(Left)(value))

/** The context that a run of a file has ended with. Absent until then. */
export const contextOf = ({ failures, result }: Runs.Run): Input["context"] | undefined =>
  Schema.is(Context)(result) ? result : failures.map(({ value }) => value).find(Schema.is(Left))?.context

const maxContextBytes = 3_000_000

/** A run must not fail at its very end because its values do not fit in one row. The largest give way. */
const finalContext = WorkflowContext.useSync((store) => {
  const entries = Object.entries(toJson(snapshot(store)) as Schema.JsonObject)
  const sized = entries.map((entry) => ({ entry, size: Buffer.byteLength(JSON.stringify(entry)) }))
  let room = maxContextBytes
  for (const { entry, size } of sized.sort((a, b) => a.size - b.size)) if ((room -= size) < 0) entry[1] = "[Too large]"
  return Object.fromEntries(entries)
})

export const build = ({ directory, file, text }: Input, host: Host) =>
  Effect.flatMap(Definition.parse(text, { file, directory }), (document) => Definition.build(document, host.options))

/** The durable workflow of one run. `name` is that of its definition. */
export const workflowOf = ({ id, name }: Pick<Runs.Summary, "id" | "name">, host: Host) =>
  Durable.make({
    name: clip(printable(name).replace(/:|\p{Surrogate}/gu, "_"), 200),
    version: versionOf(id),
    input: Input,
    idempotencyKey: () => id,
    workflow: Effect.fnUntraced(function* (input: Input) {
      const workflow = yield* build(input, host)
      const store = yield* WorkflowContext
      for (const [key, value] of Object.entries(input.context)) store.set(key, value)
      yield* Effect.onError(workflow, () =>
        Effect.flatMap(finalContext, (context) => Effect.die(Left.make({ context }))),
      )
      return yield* finalContext
    }),
  })

/** A run as its user knows it: for that of a file, the input is what `--input` gave, and the result is the context. */
export const forDisplay = (run: Runs.Run): Runs.Run & { readonly definition?: string } => {
  const [input, failures] = [inputOf(run), failuresOf(run)]
  return input
    ? { ...run, failures, input: input.context, result: contextOf(run), definition: input.text }
    : { ...run, failures }
}
