import * as Schema from "effect/Schema"
import { reasons } from "./internal/protocol.ts"

const place = {
  /** The module's path from the script's root. */
  file: Schema.String,
  line: Schema.optionalKey(Schema.Number),
  column: Schema.optionalKey(Schema.Number),
}

/** A script failed, and wrote nothing to the context. */
export class ScriptError extends Schema.TaggedError<ScriptError>()("ScriptError", {
  reason: Schema.Literals(reasons),
  /** What went wrong, without the place. */
  description: Schema.String,
  ...place,
  /** The script's own call stack, innermost first. */
  frames: Schema.Array(Schema.Struct({ function: Schema.String, ...place })),
  /** The error of a provider or of a Schema, if that is what failed. */
  cause: Schema.optionalKey(Schema.Defect()),
}) {
  override get message(): string {
    return `${[this.file, this.line, this.column].filter((part) => part !== undefined).join(":")}: ${this.description}`
  }
}
