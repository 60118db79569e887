// How combinators reach the interceptors' hooks other than `around`.
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { Frame } from "./frame.ts"
import type { FrameEvent, Wait } from "./hooks.ts"

export const emit = (frame: Frame, event: FrameEvent): Effect.Effect<void> =>
  frame.installed.all.length === 0
    ? Effect.void
    : Effect.forEach(frame.installed.all.toReversed(), (interceptor) => interceptor.onEvent?.(event) ?? Effect.void, {
        discard: true,
      })

export const recordsDecisions = (frame: Frame): boolean =>
  frame.installed.all.some((interceptor) => interceptor.decide !== undefined)

/** A choice that must come out the same when the run is replayed. */
export const decide = <A, E, R>(frame: Frame, key: string, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  frame.installed.all.reduce((inner, interceptor) => interceptor.decide?.(inner, frame, key) ?? inner, effect)

/**
 * A replay enters a bulkhead where its record says, with or without a slot. This waits for the slots that are still
 * owed, and comes before any new work inside.
 */
export const OwedSlots = Context.Reference<Effect.Effect<void> | undefined>("effect-flows/OwedSlots", {
  defaultValue: () => undefined,
})

export const sleep = (
  frame: Frame,
  key: string,
  duration: Duration.Duration,
  purpose: Wait["purpose"],
): Effect.Effect<void> =>
  frame.installed.all.reduce(
    (inner, interceptor) => interceptor.sleep?.(inner, { step: frame, key, duration, purpose }) ?? inner,
    Effect.sleep(duration),
  )

export const isPausing = (frame: Frame): boolean =>
  frame.installed.all.some((interceptor) => interceptor.isPausing?.() === true)

/** Marks a step as having done nothing, and with it the wrappers and branches whose result it is. */
export const skip = (frame: Frame, reason: string): void => {
  for (let step = frame; ; step = step.within) {
    step.skipReason = reason
    if (step.freeForm || step.within === undefined) return
    const { hasFreeFormChildren, node } = step.within
    if (node.wraps === undefined ? !node.traits.endsAsItsChild : hasFreeFormChildren) return
  }
}
