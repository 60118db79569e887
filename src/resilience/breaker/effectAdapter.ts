// All that knows of Effect's own CircuitBreaker, which is marked experimental. Its store is the state machine. Its
// `execute` is not used: it tells of a probe too late for a deadline, and makes a new generator function for each call.
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Native from "effect/persistence/CircuitBreaker"
import { type Admission, onStore } from "./calls.ts"
import type { CircuitBreaker, Refusal, State } from "./contract.ts"
import type { Settings } from "./settings.ts"

const admissionOf = ({ consecutiveOpenings, generation, probe, transition }: Native.Admission): Admission => ({
  generation,
  probe,
  consecutiveOpenings,
  wasOpen: transition !== undefined,
})

const refusalOf = ({ reason }: Native.CircuitBreakerError): Refusal =>
  reason._tag === "CircuitOpen"
    ? { state: "Open", wait: Duration.toMillis(reason.retryAfter) }
    : { state: "HalfOpen", wait: 0 }

export const inMemory = (settings: Settings): CircuitBreaker => {
  const { tripPolicy } = settings
  const services = Effect.runSync(Effect.scoped(Layer.build(Native.layerStoreMemory())))
  const store = Context.get(services, Native.CircuitBreakerStore)
  return onStore<never>(settings, {
    admit: (key) => Effect.match(Effect.scoped(store.admit(key)), { onSuccess: admissionOf, onFailure: refusalOf }),
    record: (key, generation, outcome, openFor) =>
      Effect.orDie(store.record({ key, generation, outcome, tripPolicy, openFor: Duration.millis(openFor) })),
    state: (key) =>
      Effect.map(Effect.orDie(store.state(key)), (now): State =>
        now._tag === "Open" ? { _tag: "Open", retryAfter: now.retryAfter } : { _tag: now._tag },
      ),
  })
}
