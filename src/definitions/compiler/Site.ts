// A place in a checked definition, and the value there as a function of the context.
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type * as Redacted from "effect/Redacted"
import { type Store, WorkflowContext } from "../../core/internal/contextStore.ts"
import type { Located } from "../format/document.ts"
import type { Path } from "../format/problems.ts"
import * as Parts from "../template/parts.ts"
import type { TemplateError } from "../template/TemplateError.ts"
import { kindOf, print } from "../template/values.ts"

/** Throws a `TemplateError`. */
export type Getter<A> = (context: Store) => A

export type Text = string | Redacted.Redacted

/** For a conversion to throw. It names only the kind of the value, which may be a secret. */
export const misfit = (expected: string, value: unknown): never => {
  throw new TypeError(`it must give ${expected}, but gave ${kindOf(value)}`)
}

/** A missing value is never written as empty text, or as the word "null". */
export const toText = (value: unknown): Text =>
  value === null ? misfit("a value", value) : Parts.secretly((secret) => print(value, secret))

const isPlain = (value: unknown): value is object =>
  Predicate.isObject(value) && [Object.prototype, null].includes(Object.getPrototypeOf(value))

export class Site {
  readonly document: Located
  readonly path: Path
  readonly data: unknown

  constructor(document: Located, path: Path, data: unknown) {
    this.document = document
    this.path = path
    this.data = data
  }

  at(key: string | number): Site {
    const isThere = Predicate.isObjectKeyword(this.data) && Object.hasOwn(this.data, key)
    return new Site(this.document, [...this.path, key], isThere ? Reflect.get(this.data, key) : undefined)
  }

  /** The member, if it was given. */
  optional(key: string): Site | undefined {
    const site = this.at(key)
    return site.data === undefined ? undefined : site
  }

  /** The member, or else this value itself, which is short for a mapping with only that key. */
  main(key: string): Site {
    return Predicate.isObject(this.data) ? this.at(key) : this
  }

  get items(): Array<Site> {
    return Array.isArray(this.data) ? this.data.map((_, index) => this.at(index)) : [this]
  }

  get entries(): Array<readonly [string, Site]> {
    return Object.keys(this.data as object).map((key) => [key, this.at(key)])
  }

  /** Gives what `use` makes of the text here, and says where it was if that throws. */
  template<A>(use: (parts: ReadonlyArray<Parts.Part>, read: Parts.Read) => A): Getter<A> {
    const text = typeof this.data === "string" ? this.data : (this.document.written(this.path) ?? print(this.data))
    const { parts } = Parts.split(text)
    const place = this.#place
    return (context) => {
      try {
        return use(parts, Parts.reader(text, Parts.scopeOf(context), { place }))
      } catch (thrown) {
        throw Parts.toTemplateError(text, thrown, place)
      }
    }
  }

  /** The data with every expression in it evaluated. Each read makes new lists and mappings. */
  value(options = { expand: true }): Getter<unknown> {
    const { data } = this
    if (options.expand && typeof data === "string" && data.includes("${")) return this.template(Parts.valueOf)
    if (Array.isArray(data)) {
      const items = this.items.map((item) => item.value(options))
      return (context) => items.map((item) => item(context))
    }
    if (!isPlain(data)) return () => data
    const entries = this.entries.map(([key, site]) => [key, site.value(options)] as const)
    return (context) => Object.fromEntries(entries.map(([key, get]) => [key, get(context)]))
  }

  /** What `convert` makes of the value. A number or a boolean that stands here is the text that was typed. */
  as<A>(convert: (value: unknown) => A): Getter<A> {
    return this.template((parts, read) => convert(Parts.valueOf(parts, read)))
  }

  /** Reads the context. Whatever `get` throws is a typed error that says where this is. */
  effect<A>(get: Getter<A>): Effect.Effect<A, TemplateError, WorkflowContext> {
    const subject = typeof this.data === "string" ? this.data : `the values of "${this.path.at(-1)}"`
    const place = this.#place
    return WorkflowContext.use((context) =>
      Effect.try({ try: () => get(context), catch: (thrown) => Parts.toTemplateError(subject, thrown, place) }),
    )
  }

  get #place(): string {
    return `${this.document.place(this.path)}: `
  }
}
