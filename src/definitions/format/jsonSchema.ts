import * as JsonSchema from "effect/JsonSchema"
import * as Schema from "effect/Schema"
import { shapes } from "./steps.ts"

/** The format as JSON Schema, in the draft that editors support. */
export const jsonSchema = (): JsonSchema.JsonSchema => {
  const step: Schema.Codec<unknown> = Schema.suspend(() => anyStep)
  const { roots, steps } = shapes(step)
  const anyStep = Schema.Union([...steps.values()]).annotate({ identifier: "Step" })
  const document = Schema.toJsonSchemaDocument(Schema.Union([...roots.values()]), { onExcessProperty: "error" })
  const { definitions, schema } = JsonSchema.toDocumentDraft07(document)
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "An effect-flows definition",
    ...schema,
    definitions,
  }
}
