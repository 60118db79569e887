import { Buffer } from "node:buffer"
import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import * as Schema from "effect/Schema"
import type * as Plan from "../../core/Plan.ts"
import { summarize } from "../../core/kit/failure.ts"
import { InvalidValue } from "./errors.ts"
import type { Classes } from "./classes.ts"
import { causeOf, type PlainReason, reasonsOf } from "./builtIns.ts"
import { decode, encodeAt, inError, type Json, type Place } from "./codec.ts"
import { lossesIn } from "./losses.ts"

/** A value, and what of its Schema made it: the encoded form, the JSON form, or only the classes that occur in it. */
export interface Stored {
  readonly value: Json
  readonly schema?: "encoded" | "json" | "classes" | undefined
}

export interface StoredReason extends Stored, Omit<PlainReason, "value"> {
  readonly message: string
}

/** How a step or a run ended. */
export type Outcome = Stored | { readonly cause: ReadonlyArray<StoredReason> }

type AnySchema = Schema.Codec<unknown, unknown>

const maxBytes = 8_000_000

/** Throws if the JSON is more than a row should hold. */
export const checkSize = <T>(json: T): T => {
  const bytes = Buffer.byteLength(JSON.stringify(json))
  if (bytes > maxBytes) throw new RangeError(`it takes ${bytes} bytes, and the most that can be stored is ${maxBytes}`)
  return json
}

export const invalidValue = (subject: string, thrown: unknown): InvalidValue =>
  new InvalidValue({ subject, problem: summarize(Cause.die(thrown)) })

const codecOf = (schema: AnySchema, form: Stored["schema"]) => (form === "json" ? Schema.toCodecJson(schema) : schema)

const throughSchema = (value: unknown, schema: AnySchema, classes: Classes, place: Place) => {
  const encoded = Schema.encodeUnknownSync(schema)(value)
  try {
    return { encoded, value: encodeAt(encoded, classes, place), schema: "encoded" } as const
  } catch (problem) {
    // The encoded form of a declared type is still an instance. Its JSON form, if it has one, is not.
    const json = Schema.encodeUnknownExit(Schema.toCodecJson(schema))(value)
    if (Exit.isFailure(json)) throw problem
    return { encoded: json.value, value: encodeAt(json.value, classes, place), schema: "json" } as const
  }
}

/** Is told of the fields of a result that its Schema leaves out. */
export type OnDropped = (fields: ReadonlyArray<string>) => void

const storeAt = (
  value: unknown,
  schema: AnySchema | undefined,
  classes: Classes,
  place: Place,
  onDropped?: OnDropped,
): Stored => {
  if (schema === undefined) return { value: encodeAt(value, classes, { ...place, keepsSharing: true }) }
  const { encoded, ...stored } = throughSchema(value, schema, classes, place)
  if (classes.refuses === "none" || encoded === value) return stored
  const copy = Schema.decodeUnknownSync(codecOf(schema, stored.schema))(encoded)
  const { fields, hasClass } = lossesIn(value, copy)
  const isError = place.secrets !== undefined
  if (!hasClass && (fields.size === 0 || !isError || classes.refuses !== "all")) {
    if (fields.size > 0) onDropped?.([...fields])
    return stored
  }
  // A field that a Schema leaves out of a result may be a secret, so it is not stored behind the Schema's back.
  if (fields.size > 0 && !isError) {
    throw new TypeError(
      `its Schema would turn a subclass into its parent, and without the Schema ${[...fields][0]} would be stored. Add the subclass to the Schema, or leave that field out of the value`,
    )
  }
  return { value: encodeAt(value, { ...classes.with(schema), refuses: classes.refuses }, place), schema: "classes" }
}

/** Throws if the value does not fit, or cannot be stored. */
export const store = (value: unknown, schema: AnySchema | undefined, classes: Classes): Stored =>
  storeAt(value, schema, classes, {})

/** Throws if the Schema no longer fits. Without `classes` it gives the stored form, for those who lack the code. */
export const restore = (stored: Stored, schema: AnySchema | undefined, classes: Classes | undefined): unknown => {
  if (stored.schema === undefined || classes === undefined) return decode(stored.value, classes)
  if (schema === undefined) throw new TypeError("it was stored with a Schema that has since been taken away")
  if (stored.schema === "classes") return decode(stored.value, classes.with(schema))
  return Schema.decodeUnknownSync(codecOf(schema, stored.schema))(decode(stored.value, classes))
}

const storeError = (error: unknown, schema: AnySchema | undefined, classes: Classes, place: Place): Stored => {
  try {
    const stored = storeAt(error, schema, classes, place)
    // With a credential taken out, it may no longer fit.
    if (stored.schema !== undefined) restore(stored, schema, classes)
    return stored
  } catch {
    // A timeout or an incomplete rollback, say, which the Schema need not cover.
    return storeAt(error, undefined, classes, place)
  }
}

const storeReason = (reason: PlainReason, schema: AnySchema | undefined, classes: Classes): StoredReason => {
  const { tag, value } = reason
  const place = inError(value, tag === "Fail" ? "own" : "foreign", classes)
  // An `UnknownError` may have no message, and a foreign error one that is not text.
  const summary: unknown = summarize(causeOf([reason]))
  return {
    ...reason,
    message: typeof summary === "string" ? place.secrets.scrub(summary, "foreign") : "",
    ...(tag === "Fail"
      ? storeError(value, schema, classes, place)
      : storeAt(value, undefined, classes, { ...place, isLenient: true })),
  }
}

export const toOutcome = (
  exit: Exit.Exit<unknown, unknown>,
  schemas: Plan.Schemas | undefined,
  classes: Classes,
  onDropped?: OnDropped,
): Outcome =>
  Exit.isSuccess(exit)
    ? storeAt(exit.value, schemas?.success, classes, {}, onDropped)
    : { cause: reasonsOf(exit.cause).map((reason) => storeReason(reason, schemas?.error, classes)) }

export const toExit = (
  outcome: Outcome,
  schemas: Plan.Schemas | undefined,
  classes: Classes,
): Exit.Exit<unknown, unknown> =>
  "cause" in outcome
    ? Exit.failCause(
        causeOf(outcome.cause.map((reason) => ({ ...reason, value: restore(reason, schemas?.error, classes) }))),
      )
    : Exit.succeed(restore(outcome, schemas?.success, classes))
