// The Schemas of what tasks and policies take. Their descriptions are what an editor shows.
import * as Schema from "effect/Schema"
import { aDuration, durationPattern } from "./duration.ts"

/** An optional key. */
export const key = <S extends Schema.Top>(schema: S, description: string) =>
  Schema.optional(schema).annotate({ description })

/** A union whose problems say `expected`, whichever member came closest. */
export const either = <const Members extends ReadonlyArray<Schema.Constraint>>(expected: string, members: Members) =>
  Schema.Union(members).annotate({ expected })

const matching = (expected: string, pattern: RegExp) =>
  Schema.String.annotate({ expected }).check(Schema.isPattern(pattern, { expected }))

export const whole = (minimum: number) => {
  const expected = `a whole number of at least ${minimum}`
  return Schema.Finite.annotate({ expected }).check(
    Schema.isInt({ expected }),
    Schema.isGreaterThanOrEqualTo(minimum, { expected }),
  )
}

const share = Schema.Finite.check(Schema.isBetween({ minimum: 0, maximum: 1 }, { expected: "between 0 and 1" }))

export const Name = matching("text that is not blank", /\S/u)
export const Variable = matching("a name that an expression can use, such as order_id", /^[A-Za-z_][A-Za-z0-9_]*$/u)
export const Expression = matching("an expression, written ${...}", /^\s*\$\{[\s\S]*\}\s*$/u)
export const Duration = matching(aDuration, durationPattern).annotate({ identifier: "Duration" })
export const Interpolated = matching("text with an expression", /\$\{/u)
export const Mapping = Schema.Record(Schema.String, Schema.Unknown)
export const List = Schema.Array(Schema.Unknown)
export const Concurrency = either('a whole number of at least 1, or "unbounded"', [
  whole(1),
  Schema.Literal("unbounded"),
])

/** A number or a boolean in the place of text is taken as it was written. */
const Text = either("text", [Schema.String, Schema.Finite, Schema.BigInt, Schema.Boolean]).annotate({
  identifier: "Text",
})
const orExpression = <S extends Schema.Top>(what: string, schema: S) =>
  either(`${what}, or an expression that gives one`, [schema, Expression])
const Texts = orExpression("a mapping", Schema.Record(Schema.String, Text))
const Fields = orExpression(
  "a mapping",
  Schema.Record(Schema.String, either("text or a list", [Text, Schema.Array(Text)])),
)
const formats = ["text", "json", "bytes"] as const
export const Condition = either("a condition, written ${...}", [Expression, Schema.Boolean])

const isEncoding = (label: string) => {
  try {
    return new TextDecoder(label).encoding !== ""
  } catch {
    return false
  }
}
const encoding = key(
  Schema.String.check(Schema.makeFilter(isEncoding, { expected: "the name of an encoding, such as windows-1252" })),
  "The encoding of the text. Default: UTF-8.",
)

const atMostOne = (keys: ReadonlyArray<string>, required: boolean) =>
  Schema.makeFilter(
    (value: Record<string, unknown>) => {
      const given = keys.filter((name) => value[name] !== undefined).length
      return given === 1 || (given === 0 && !required)
    },
    { expected: `a mapping with ${required ? "exactly" : "at most"} one of ${keys.join(", ")}` },
  )

export const methods = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"] as const

export const Http = Schema.Struct({
  url: Name.annotate({ description: "Values that follow the base of the URL are percent-encoded." }),
  method: key(
    either(`one of ${methods.join(", ")}`, [
      Schema.Literals([...methods, "get", "head", "post", "put", "patch", "delete"]),
      Expression,
    ]),
    "Default: GET.",
  ),
  query: key(Fields, "Added to the URL's query. A list repeats the name, and null leaves it out."),
  headers: key(Texts, "An expression that gives null leaves its header out."),
  json: key(Schema.Unknown, "A body that is sent as JSON."),
  form: key(Fields, "A body that is sent as a form."),
  body: key(Text, "A body that is sent as it is."),
  format: key(
    Schema.Literals(formats),
    "The form of the response's body. Default: parsed when it is JSON, and otherwise text.",
  ),
  encoding,
  acceptStatus: key(Schema.Array(whole(100)), "Statuses other than 2xx that count as success."),
  maxBytes: key(whole(1), "The most bytes of the response's body. Default: 16 MiB."),
  maxRedirects: key(whole(0), "The most redirects to follow. Default: 20."),
  idempotencyKey: key(
    either('true, false or "short"', [Schema.Boolean, Schema.Literal("short")]),
    'Sends an Idempotency-Key header that is the same on each retry and replay. With "short" it has 32 characters.',
  ),
}).check(
  atMostOne(["json", "form", "body"], false),
  Schema.makeFilter(
    ({ body, form, json, method = "GET" }) =>
      !["GET", "HEAD"].includes(method.toUpperCase()) || [json, form, body].every((given) => given === undefined),
    { expected: "a request with a method such as POST, since it has a body" },
  ),
)

export const statements = ["query", "update", "call", "batch"] as const

export const Sql = Schema.Struct({
  query: key(Name, "A statement whose rows are the result."),
  update: key(Name, "A statement whose result is the number of rows that it affected."),
  call: key(Name, "A call of a procedure or a function."),
  batch: key(Name, "A statement that runs once for each list in params."),
  params: key(orExpression("a list", List), "The values of $1, $2 and so on."),
}).check(atMostOne(statements, true))

export const Read = Schema.Struct({
  path: Name.annotate({ description: "From the working directory." }),
  format: key(Schema.Literals([...formats, "lines"]), "Default: text."),
  encoding,
})

export const Write = Schema.Struct({
  path: Name.annotate({ description: "From the working directory. Its folders are made." }),
  content: key(Text, "Text, or an expression that gives bytes."),
  json: key(Schema.Unknown, "Data that is written as one line of JSON."),
  append: key(Schema.Boolean, "Adds to the end of the file. Default: false."),
}).check(atMostOne(["content", "json"], true))

export const Command = Schema.Array(Text).check(
  Schema.isMinLength(1, { expected: "a list that starts with a program" }),
)

export const Shell = Schema.Struct({
  command: Command.annotate({ description: "The program, then its arguments." }),
  cwd: key(Name, "Default: the working directory."),
  env: key(Texts, "Added to the variables of this process."),
  stdin: key(Text, "Default: no input."),
  encoding,
  acceptExitCode: key(Schema.Array(whole(0)), "Codes other than 0 that count as success."),
  maxBytes: key(whole(1), "The most bytes of each of stdout and stderr. Default: 16 MiB."),
})

export const Log = either("text, or a mapping with a message", [
  Text,
  Schema.Struct({
    message: Text,
    level: key(Schema.Literals(["trace", "debug", "info", "warn", "error"]), "Default: info."),
  }),
])

export const Fail = either("a message, or a mapping with a tag or a message", [
  Text,
  Schema.Struct({
    tag: key(Name, "What a catch reads as error.tag. Default: StepFailed."),
    message: key(Text, "Default: the tag."),
    data: key(Schema.Unknown, "What a catch reads as error.data."),
  }),
])

export const Input = Schema.Struct({
  type: key(Schema.Literals(["string", "integer", "number", "boolean", "array", "object"]), "Default: any."),
  default: key(Schema.Unknown, "Data: nothing in it is expanded. Without it, the input is required."),
  description: key(Schema.NullOr(Schema.String), "For readers."),
})

export const Variables = Schema.Array(
  matching("the name of an environment variable, such as API_URL", /^[A-Za-z_][A-Za-z0-9_]*$/u),
)

export const Retry = either("a number of retries, or a mapping with times", [
  whole(0),
  Schema.Struct({
    times: whole(0).annotate({ description: "The most retries: 3 is 4 runs." }),
    when: key(Condition, "Which errors to retry. It can read ${error}. Default: all."),
    delay: key(Duration, "The first delay. Default: none, or 100ms with a backoff."),
    backoff: key(Schema.Literals(["constant", "linear", "exponential"]), "How the delay grows. Default: constant."),
    factor: key(
      Schema.Finite.check(Schema.isGreaterThanOrEqualTo(1, { expected: "at least 1" })),
      "What an exponential backoff multiplies by. Default: 2.",
    ),
    cap: key(Duration, "The longest delay. Default: none."),
    jitter: key(
      either("true, false or a number between 0 and 1", [Schema.Boolean, share]),
      "Moves each delay by a random share of itself. true is 0.2. Default: 0.",
    ),
  }).check(
    Schema.makeFilter(({ backoff = "exponential", factor }) => factor === undefined || backoff === "exponential", {
      expected: "a mapping with an exponential backoff, since it has a factor",
    }),
  ),
]).annotate({ identifier: "Retry" })

export const RateLimit = Schema.Struct({
  limit: whole(1),
  per: Duration,
  algorithm: key(
    Schema.Literals(["slidingWindow", "fixedWindow", "tokenBucket", "leakyBucket"]),
    "Default: slidingWindow, or tokenBucket with a burst.",
  ),
  burst: key(whole(1), "The most tokens that a token bucket holds. Default: limit."),
  maxWait: key(Duration, "A step that would wait longer fails. Default: no bound."),
}).annotate({ identifier: "RateLimit" })

export const CircuitBreaker = Schema.Struct({
  consecutive: key(whole(1), "Opens after this many failures in a row. Default: 5."),
  rate: key(share, "Opens when this share of the recent calls has failed."),
  window: key(whole(1), "With rate: how many calls count as recent. Default: 100."),
  minimumCalls: key(whole(1), "With rate: it stays closed until it has seen this many. Default: 10."),
  openFor: key(Duration, "Default: 30s."),
  probeTimeout: key(Duration, "Default: 1m."),
})
  .check(
    atMostOne(["consecutive", "rate"], false),
    Schema.makeFilter(
      ({ minimumCalls, rate, window }) => rate !== undefined || (window ?? minimumCalls) === undefined,
      {
        expected: "a mapping with a rate, since it has window or minimumCalls",
      },
    ),
  )
  .annotate({ identifier: "CircuitBreaker" })
