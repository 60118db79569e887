// The common keys of a step that the core has combinators for.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type * as Workflow from "../../core/Workflow.ts"
import * as Backoff from "../../resilience/Backoff.ts"
import { HttpStatusError } from "../../tasks/http/errors.ts"
import type { Retry } from "../format/options.ts"
import { toDuration } from "../format/duration.ts"
import { type Flow, through } from "./compiler.ts"
import { errorTestAt } from "./recovery.ts"
import type { Site } from "./Site.ts"
import { put } from "./tasks/set.ts"

const backoffs = { constant: Backoff.constant, linear: Backoff.linear, exponential: Backoff.exponential }

const longestRetryAfter = Duration.hours(1)

const retryAfter = (error: unknown) => (error instanceof HttpStatusError && error.retryAfter) || Duration.zero

/** No delay is shorter than a server's Retry-After. If that is too long to wait for, the step fails. */
export const retryPolicy = (site: Site): Workflow.RetryOptions<unknown, unknown, unknown> => {
  const given = site.data as typeof Retry.Type
  const retry = typeof given === "number" ? { times: given } : given
  const { backoff, factor, jitter, times } = retry
  const delay = toDuration(retry.delay ?? (backoff === undefined ? "0ms" : "100ms"))
  const cap = retry.cap === undefined ? undefined : toDuration(retry.cap)
  const growth = backoff ?? (factor === undefined ? "constant" : "exponential")
  const schedule = Schedule.modifyDelay(backoffs[growth](delay, { cap, factor, jitter }), ({ duration, input }) =>
    Effect.succeed(Duration.max(duration, retryAfter(input))),
  )
  const longest = [cap ?? delay, delay].reduce((a, b) => Duration.max(a, b), longestRetryAfter)
  const isWanted = errorTestAt(site.optional("when"))
  return {
    times,
    schedule,
    while: (error) => Duration.isLessThanOrEqualTo(retryAfter(error), longest) && isWanted(error),
  }
}

/** A step with no result puts null, so that no earlier value is left in its place. */
export const into = (flow: Flow, name: string | undefined): Flow =>
  name === undefined
    ? flow
    : through(
        flow,
        Effect.tap((result) => put([[name, result ?? null]])),
      )
