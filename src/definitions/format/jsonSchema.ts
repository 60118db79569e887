import * as JsonSchema from "effect/JsonSchema"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { shapes } from "./steps.ts"

type Json = JsonSchema.JsonSchema
type Variants = { readonly anyOf: ReadonlyArray<{ readonly properties: Record<string, Json> }> }

/** Effect writes an optional key's `undefined` as a last choice of null, which a definition may not have. */
const withoutUndefined = (_: string, value: unknown): unknown => {
  if (!Predicate.isObject(value) || !Array.isArray(value["anyOf"])) return value
  const { anyOf, ...rest } = value as { anyOf: Array<Json> }
  if (anyOf.at(-1)?.["type"] !== "null") return value
  const [only, second] = anyOf.slice(0, -1)
  return second === undefined && !("$ref" in only!) ? { ...only, ...rest } : { anyOf: anyOf.slice(0, -1), ...rest }
}

/** States the keys that every kind has once, beside the kinds. */
const factored = ({ anyOf }: Variants): Json => {
  const common = Object.entries(anyOf[0]!.properties).filter(([key]) => anyOf.every((kind) => key in kind.properties))
  const allowed = Object.fromEntries(common.map(([key]) => [key, true]))
  return {
    type: "object",
    properties: Object.fromEntries(common),
    anyOf: anyOf.map((kind) => ({ ...kind, properties: { ...kind.properties, ...allowed } })),
  }
}

/** The format as JSON Schema, in the draft that editors support. */
export const jsonSchema = (): Json => {
  const { roots, steps } = shapes(Schema.suspend((): Schema.Codec<unknown> => step))
  const step = Schema.Union([...steps.values()]).annotate({ identifier: "Step" })
  const document = Schema.toJsonSchemaDocument(Schema.Union([...roots.values()]), {
    onExcessProperty: "error",
    referencePolicy: ({ identifier }) => identifier,
  })
  const { definitions, schema } = JSON.parse(
    JSON.stringify(JsonSchema.toDocumentDraft07(document)),
    withoutUndefined,
  ) as {
    schema: Variants
    definitions: { Step: Variants }
  }
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "An effect-flows definition",
    ...factored({ anyOf: schema.anyOf.map((root) => ({ ...root, patternProperties: { "^x-": true } })) }),
    definitions: { ...definitions, Step: factored(definitions.Step) },
  }
}
