import * as Schema from "effect/Schema"
import { summarize } from "../kit/failure.ts"

const AnyCause = Schema.Cause(Schema.Unknown, Schema.Unknown)

/** A saga failed and may have left something behind. Someone has to look at the steps that it names. */
export class RollbackIncomplete extends Schema.TaggedError<RollbackIncomplete>()("RollbackIncomplete", {
  /** The path of the saga. */
  saga: Schema.String,
  /** Why the saga rolled back. */
  cause: AnyCause,
  /** The steps whose undo failed, in the order that they were tried. `step` is the path. */
  failedUndos: Schema.Array(Schema.Struct({ name: Schema.String, step: Schema.String, cause: AnyCause })),
  /** The steps that may or may not have had their effect, and have no `compensateUnfinished`. */
  uncertain: Schema.Array(Schema.Struct({ name: Schema.String, step: Schema.String, idempotencyKey: Schema.String })),
}) {
  override get message(): string {
    const problems = [
      ...this.failedUndos.map(({ cause, step }) => `"${step}" was not undone (${summarize(cause)})`),
      ...this.uncertain.map(({ step }) => `the outcome of "${step}" is unknown`),
    ]
    return `Saga "${this.saga}" failed (${summarize(this.cause)}) and is not fully rolled back: ${problems.join("; ")}`
  }
}
