import * as Schema from "effect/Schema"

/** `url` has no user, password or query. */
const target = { method: Schema.String, url: Schema.String }

/** The status was not 2xx, and was not accepted. */
export class HttpStatusError extends Schema.TaggedError<HttpStatusError>()("HttpStatusError", {
  ...target,
  status: Schema.Number,
  /** The first 1,024 characters. */
  body: Schema.String,
  /** The wait that a valid Retry-After header asked for. */
  retryAfter: Schema.optional(Schema.Duration),
}) {
  override get message(): string {
    return `${this.method} ${this.url} answered ${this.status}${this.body === "" ? "" : `: ${this.body}`}`
  }
}

/** No whole response came. After `ConnectionLost` the server may have acted; after the other reasons it has not. */
export class HttpRequestError extends Schema.TaggedError<HttpRequestError>()("HttpRequestError", {
  ...target,
  reason: Schema.Literals(["Invalid", "Unreachable", "ConnectionLost"]),
  message: Schema.String,
}) {}

/** The status was accepted, so the server has acted, but the body could not be used. */
export class HttpResponseError extends Schema.TaggedError<HttpResponseError>()("HttpResponseError", {
  ...target,
  status: Schema.Number,
  reason: Schema.Literals(["TooLarge", "InvalidText", "InvalidJson"]),
  message: Schema.String,
}) {}

/** Any error of a request, other than a timeout. */
export type HttpError = HttpStatusError | HttpRequestError | HttpResponseError
