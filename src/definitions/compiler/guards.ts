// A step's limiter and breaker. Each is made once, with the workflow, so all its items and runs share it.
import * as CircuitBreaker from "../../resilience/CircuitBreaker.ts"
import * as RateLimiter from "../../resilience/RateLimiter.ts"
import type * as Options from "../format/options.ts"
import { toDuration } from "../format/duration.ts"
import type { Flow } from "./compiler.ts"

const optional = (text: string | undefined) => (text === undefined ? undefined : toDuration(text))

export const limit = (flow: Flow, name: string, options: typeof Options.RateLimit.Type): Flow => {
  const { burst, limit, maxWait, per } = options
  const algorithm = options.algorithm ?? (burst === undefined ? "slidingWindow" : "tokenBucket")
  const limits = [{ algorithm, limit, per: toDuration(per), burst }]
  return RateLimiter.limit(flow, RateLimiter.makeUnsafe({ name, limits, maxWait: optional(maxWait) }))
}

export const protect = (flow: Flow, name: string, options: typeof Options.CircuitBreaker.Type): Flow => {
  const { consecutive = 5, minimumCalls, openFor, probeTimeout, rate, window } = options
  const trip = rate === undefined ? { consecutive } : { rate, window, minimumCalls }
  const breaker = CircuitBreaker.makeUnsafe({
    name,
    trip,
    openFor: optional(openFor),
    probeTimeout: optional(probeTimeout),
  })
  return CircuitBreaker.protect(flow, breaker)
}
