/**
 * Hooks that every node calls. Listeners, traces, spans, fault simulation and the record of a durable run are all
 * interceptors.
 */
import type * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import type * as Layer from "effect/Layer"
import type { Interceptor } from "./kit/hooks.ts"
import { installationLayer, withInstalled } from "./kit/installed.ts"

export type { Event, Interceptor, Step, Wait } from "./kit/hooks.ts"

/** Installs an interceptor beside those already there. Several such layers can be merged. */
export const layer = (interceptor: Interceptor): Layer.Layer<never> => installationLayer(interceptor)

/** Installs an interceptor for one effect, beside those already there. */
export const provide: {
  (interceptor: Interceptor): <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>
  <A, E, R>(self: Effect.Effect<A, E, R>, interceptor: Interceptor): Effect.Effect<A, E, R>
} = dual(2, withInstalled)
