import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { type AnyRetryPolicy, type RetryOptions, retryOptions } from "../../core/kit/policies.ts"
import * as Check from "../../core/kit/options.ts"
import * as Warnings from "../../core/kit/warnings.ts"
import * as Backoff from "../../resilience/Backoff.ts"
import { HttpRequestError, HttpStatusError } from "./errors.ts"

/** Options of `Http.retryTransient`. */
export interface RetryTransientOptions {
  /** The most retries. Default: 3. */
  readonly times?: number | undefined
  /** The delays, each raised to what Retry-After asks for. Default: from 200 ms, doubling up to 10 s, with jitter. */
  readonly schedule?: Schedule.Schedule<unknown> | undefined
  /** A Retry-After longer than this is not waited for: the request fails. Default: 1 minute. */
  readonly maxRetryAfter?: Duration.Input | undefined
  /** Repeats POST and PATCH too, which may do their work twice. Default: `false`. */
  readonly nonIdempotent?: boolean | undefined
}

const caller = "Http.retryTransient"
const keys = Warnings.keysOf<RetryTransientOptions>({ times: 0, schedule: 0, maxRetryAfter: 0, nonIdempotent: 0 })
const transientStatuses = new Set([408, 425, 429, 500, 502, 503, 504])
const idempotentMethods = new Set<string | undefined>(["GET", "HEAD", "PUT", "DELETE"])

type Test = (error: unknown) => boolean

/** A timeout does not say which method it stopped. A task that is given the policy looks up the test for its own. */
const testsByMethod = new WeakMap<object, (method: string) => Test>()

const retryAfter = (error: unknown) => Duration.toMillis((error instanceof HttpStatusError && error.retryAfter) || 0)

/**
 * A retry policy for timeouts, connection failures and the statuses 408, 425, 429, 500, 502, 503 and 504.
 *
 * @example
 * Http.get(url, { retry: Http.retryTransient({ times: 5 }) })
 */
export const retryTransient = (options: RetryTransientOptions = {}): RetryOptions<unknown> => {
  Warnings.unknownOptions(caller, options, keys)
  const { nonIdempotent = false, times = 3 } = options
  const backoff = options.schedule ?? Backoff.exponential("200 millis", { cap: "10 seconds", jitter: true })
  retryOptions(caller, { times, schedule: backoff })
  const longest = Duration.toMillis(Check.duration(caller, "maxRetryAfter", options.maxRetryAfter ?? "1 minute"))
  const repeats = (method: string | undefined) => nonIdempotent || idempotentMethods.has(method)
  const testFor =
    (method: string | undefined): Test =>
    (error) => {
      if (error instanceof HttpRequestError) return error.reason !== "Invalid" && repeats(error.method)
      if (!(error instanceof HttpStatusError)) return Cause.isTimeoutError(error) && repeats(method)
      return transientStatuses.has(error.status) && retryAfter(error) <= longest && repeats(error.method)
    }
  const test = testFor(undefined)
  testsByMethod.set(test, testFor)
  const schedule = Schedule.modifyDelay(backoff, ({ duration, input }) =>
    Effect.succeed(Duration.max(duration, Duration.millis(retryAfter(input)))),
  )
  return { times, schedule, while: test }
}

/** The policy as it applies to a request with this method. */
export const forMethod = (policy: AnyRetryPolicy | undefined, method: string): AnyRetryPolicy | undefined => {
  if (policy === undefined || Schedule.isSchedule(policy)) return policy
  const { while: test } = policy as RetryOptions<unknown>
  const testFor = test && testsByMethod.get(test)
  return testFor === undefined ? policy : { ...(policy as RetryOptions<unknown>), while: testFor(method) }
}
