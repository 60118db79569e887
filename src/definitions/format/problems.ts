import * as Schema from "effect/Schema"

const Problem = Schema.Struct({
  message: Schema.String,
  /** The keys and indexes that lead to the place. Empty for a problem of the text as a whole. */
  path: Schema.Array(Schema.Union([Schema.String, Schema.Number])),
  /** Counts from 1. Plain data has none. */
  line: Schema.optional(Schema.Number),
  /** Counts from 1. */
  column: Schema.optional(Schema.Number),
})

/** One thing that is wrong with a definition. */
export type Problem = typeof Problem.Type

export type Path = Problem["path"]

/** Such as `flow.yaml:3:7`, or `flow: steps[0].use` for plain data. */
export const placeOf = (file: string, { column, line, path }: Omit<Problem, "message">): string => {
  if (line !== undefined) return `${file}:${line}:${column}`
  const keys = path.map((key, at) => (typeof key === "number" ? `[${key}]` : at === 0 ? key : `.${key}`))
  return keys.length === 0 ? file : `${file}: ${keys.join("")}`
}

/** A definition cannot be read or run. `problems` has every reason, and the message has a line for each. */
export class InvalidDefinition extends Schema.TaggedError<InvalidDefinition>()("InvalidDefinition", {
  /** The file, or for plain data the definition's name. */
  file: Schema.String,
  problems: Schema.Array(Problem),
}) {
  override get message(): string {
    return this.problems.map((problem) => `${placeOf(this.file, problem)}: ${problem.message}`).join("\n")
  }
}
