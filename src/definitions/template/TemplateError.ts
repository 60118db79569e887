import * as Schema from "effect/Schema"

/** A template could not be read or evaluated, or its value does not fit where it is used. */
export class TemplateError extends Schema.TaggedError<TemplateError>()("TemplateError", {
  /** The template's text, which holds no values. */
  template: Schema.String,
  /** "Missing" is an unknown name, a key that a map lacks, or an index out of range. */
  reason: Schema.Literals(["Syntax", "Missing", "Evaluation", "Unusable"]),
  message: Schema.String,
}) {}
