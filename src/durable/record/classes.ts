// The classes whose instances a run can store without a Schema on the step.
import * as Cause from "effect/Cause"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import type * as SchemaAST from "effect/SchemaAST"
import { RollbackIncomplete } from "../../core/Saga.ts"
import { MissingKey, MistypedKey } from "../../core/WorkflowContext.ts"
import { type Class, type Hint, listedMeant, listedOf, schemaHints, schemaMeant } from "./classNames.ts"
import * as Errors from "./errors.ts"
import type { Rules } from "./rules.ts"

export type { Class } from "./classNames.ts"

/** A Schema class is stored in its encoded form, and any other as its own fields. */
export interface Known {
  readonly name: string
  /** Tells it from the classes that have its name, now or in another build. */
  readonly hint?: Hint | undefined
  readonly prototype?: object
  readonly encode?: (instance: object) => unknown
  readonly decode?: (encoded: unknown) => unknown
  /** Those that its Schema declares. */
  readonly fields?: ReadonlyArray<string> | undefined
}

export interface Classes {
  /** The instance's own class or, failing that, the nearest that it extends. */
  readonly of: (instance: object) => { readonly known: Known; readonly prototype: object } | undefined
  /** Throws if there is no such class, or no telling which it is. */
  readonly named: (name: string, hint: Hint | undefined) => Known
  /** These, and those that occur in the Schema. */
  readonly with: (schema: Schema.Top) => Classes
  /** The losses that are not let pass. Only the error of a step keeps the fields that its Schema lacks. */
  readonly refuses: "none" | "allButFields" | "all"
}

/** As they are for the outcome of a run, or of a step. */
export const classesUnder = (classes: Classes, rules: Rules, subject: "run" | "step"): Classes => {
  if (!rules.refusesLosses) return { ...classes, refuses: "none" }
  return subject === "step" ? { ...classes, refuses: "all" } : classes
}

const { ExceededCapacityError, IllegalArgumentError, NoSuchElementError, TimeoutError, UnknownError } = Cause

// By names that are written out, since a bundler may rename a class.
const builtIn: Record<string, Class> = {
  Error,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  ExceededCapacityError,
  IllegalArgumentError,
  NoSuchElementError,
  TimeoutError,
  UnknownError,
}

const ours = [RollbackIncomplete, MissingKey, MistypedKey, ...Object.values(Errors)]

const partsOf = (ast: SchemaAST.AST): ReadonlyArray<SchemaAST.AST> => {
  switch (ast._tag) {
    case "Objects":
      return [...ast.propertySignatures, ...ast.indexSignatures].map(({ type }) => type)
    case "Arrays":
      return [...ast.elements, ...ast.rest]
    case "Union":
      return ast.types
    case "Declaration":
      return ast.typeParameters
    case "Suspend":
      return [ast.thunk()]
    default:
      return []
  }
}

const isClassSchema = (ast: SchemaAST.AST): ast is SchemaAST.Declaration =>
  ast._tag === "Declaration" && ast.encoding !== undefined && typeof ast.annotations?.["identifier"] === "string"

/** By identifier, and there in the order that the first format went by, which gave a name to the first that had it. */
const declarationsIn = (schemas: ReadonlyArray<Schema.Top>): Map<string, Array<SchemaAST.Declaration>> => {
  const asts = new Set(schemas.map(({ ast }) => ast))
  // A schema that is built anew at each level of its recursion has no end.
  for (const ast of asts) if (asts.size < 10_000) for (const part of partsOf(ast)) asts.add(part)
  const byName = new Map<string, Array<SchemaAST.Declaration>>()
  for (const ast of [...asts].filter(isClassSchema)) {
    const name = ast.annotations!["identifier"] as string
    const namesakes = byName.get(name) ?? []
    // A class with another annotation or check is still that class.
    if (!namesakes.some(({ run }) => run === ast.run)) byName.set(name, [...namesakes, ast])
  }
  return byName
}

/** So is `class Child extends Base` where `Base` has the Schema: both have one identifier, which decodes to only one. */
const isPlainClass = (source: Schema.Top | Class): source is Class => {
  if (!Schema.isSchema(source)) return true
  const parent = Object.getPrototypeOf(source) as object
  return "identifier" in parent && !Object.hasOwn(source, "identifier") && !Object.hasOwn(parent, "identifier")
}

const isOurs = (ast: SchemaAST.Declaration) => ours.some((kind) => kind.ast.run === ast.run)

const builtIns = Object.entries(builtIn).map(([name, { prototype }]) => ({
  name: `builtin/${name}`,
  prototype: prototype as object,
}))

/** Every class that is among `sources`, or that occurs in one of those that are Schemas. */
export const makeClasses = (sources: ReadonlyArray<Schema.Top | Class>): Classes => {
  const listed = listedOf([...new Set(sources.filter(isPlainClass))])
  const byPrototype = new Map<unknown, Known>([...builtIns, ...listed].map((known) => [known.prototype, known]))
  const bySchema = [...declarationsIn([...sources, ...ours].filter(Schema.isSchema))].flatMap(([name, asts]) =>
    schemaHints(asts, isOurs).map(({ ast, ...rest }) => {
      const schema = Schema.make<Schema.Codec<unknown, unknown>>(ast)
      const [encode, decode] = [Schema.encodeUnknownSync(schema), Schema.decodeUnknownSync(schema)]
      return { ...rest, name, is: Schema.is(schema), encode, decode }
    }),
  )

  const nearest = (instance: object) => {
    let prototype = Object.getPrototypeOf(instance) as object | null
    while (prototype !== null && !byPrototype.has(prototype))
      prototype = Object.getPrototypeOf(prototype) as object | null
    return prototype === null ? undefined : { known: byPrototype.get(prototype)!, prototype }
  }

  // A Schema accepts a subclass, and any class with its identifier. Only a copy shows which class it gives back.
  const learnFrom = (instance: object) => {
    for (const known of bySchema.filter(({ is }) => is(instance))) {
      const copy = Result.try(() => Object.getPrototypeOf(known.decode(known.encode(instance))) as unknown)
      if (Result.isSuccess(copy) && copy.success !== Object.prototype && !byPrototype.has(copy.success)) {
        byPrototype.set(copy.success, known)
      }
    }
  }

  const widened = new WeakMap<Schema.Top, Classes>()
  return {
    refuses: "allButFields",
    of: (instance) => {
      if (!byPrototype.has(Object.getPrototypeOf(instance))) learnFrom(instance)
      return nearest(instance)
    },
    named: (name, hint) => {
      const namesakes = bySchema.filter((known) => known.name === name)
      const known =
        builtIns.find((known) => known.name === name) ??
        (namesakes.length > 0 ? schemaMeant(namesakes, hint) : listedMeant(listed, name, hint))
      if (known !== undefined) return known
      const isTaken = namesakes.length > 0 || listed.some((known) => known.name === name)
      const why = isTaken ? "can no longer tell from another class" : "no longer knows"
      throw new TypeError(`it holds an instance of ${name}, which the workflow ${why}`)
    },
    with: (schema) => {
      if (!widened.has(schema)) widened.set(schema, makeClasses([...sources, schema]))
      return widened.get(schema)!
    },
  }
}
