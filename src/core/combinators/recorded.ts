// How a combinator of the user's own makes a choice or waits, so that a durable run records it as it does ours.
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { Frame } from "../kit/frame.ts"
import type { Step } from "../kit/hooks.ts"
import * as Node from "../kit/node.ts"
import * as Options from "../kit/options.ts"
import * as Seam from "../kit/seam.ts"

/** `fromPlan` and `wrap` give the user a frame, and show only its public side. */
const frameOf = (step: Step) => step as Frame

const uses = new WeakMap<Frame, Map<string, number>>()

/** A label that is used again, as in a loop, must not get the first use's answer. */
const keyFor = (frame: Frame, label: string) => {
  const counts = uses.get(frame) ?? new Map<string, number>()
  const count = (counts.get(label) ?? 0) + 1
  uses.set(frame, counts.set(label, count))
  return `${label} ${count}`
}

/** Wrappers share a path with what they wrap, so the steps inside a wrapper's choice also go under its kind. */
const placeOf = (frame: Frame, key: string) =>
  frame.node.wraps === undefined ? key : `${key}${frame.suffix(frame.plan.kind)}`

/**
 * Makes a choice for the `step` that `fromPlan` or `wrap` gave you. A durable run stores the answer, and gives it again
 * on a replay. Choices that run at the same time need different labels.
 *
 * @example
 * Workflow.decide(step, "coin", Effect.sync(() => Math.random() < 0.5))
 */
export const decide = <A, E, R>(step: Step, label: string, choice: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
  Options.name("Workflow.decide", label)
  Options.effect("Workflow.decide", "choice", choice)
  const frame = frameOf(step)
  return Effect.suspend(() => {
    const key = keyFor(frame, label)
    return Seam.decide(frame, key, Node.aside(frame, placeOf(frame, key), choice))
  })
}

/** Waits on behalf of the `step` that `fromPlan` or `wrap` gave you. In a durable run the wait outlasts a restart. */
export const pause = (step: Step, label: string, duration: Duration.Input): Effect.Effect<void> => {
  Options.name("Workflow.pause", label)
  const length = Options.duration("Workflow.pause", "duration", duration)
  const frame = frameOf(step)
  return Effect.suspend(() => Seam.sleep(frame, keyFor(frame, label), length, "pause"))
}
