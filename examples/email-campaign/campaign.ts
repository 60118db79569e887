import { Effect } from "effect"
import { RateLimiter, Workflow } from "effect-flows"
import { Http } from "effect-flows/tasks"

/** The provider's terms. Make it once: every campaign has to share it. */
export const makeLimiter = RateLimiter.make({
  name: "mail",
  limits: [
    { algorithm: "leakyBucket", limit: 20, per: "1 second" },
    { algorithm: "slidingWindow", limit: 500, per: "1 minute" },
  ],
})

export const campaign = (provider: string, limiter: RateLimiter.RateLimiter, recipients: ReadonlyArray<string>) => {
  const send = (to: string) =>
    Http.post(`${provider}/messages`, {
      name: "send",
      json: { to, subject: "The winter catalogue is out" },
      // Each attempt waits for a permit, and a Retry-After holds back everyone who is waiting.
      rateLimit: { limiter },
      // A 429 means that nothing was sent, so it is safe to send again.
      retry: { times: 3, while: (error) => error._tag === "HttpStatusError" && error.status === 429 },
    }).pipe(Workflow.through(Effect.as({ to, sent: true })), Workflow.fallback(Effect.succeed({ to, sent: false })))
  return Workflow.forEach("campaign", recipients, send, { concurrency: 5 })
}
