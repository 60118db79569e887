/**
 * Spans, metrics and log annotations for every step. They go to Effect's own tracer, metric registry and loggers, so
 * any exporter works.
 */
import * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Tracer from "effect/Tracer"
import { actualClock } from "../common/clock.ts"
import type { Frame } from "../core/kit/frame.ts"
import { installationLayer } from "../core/kit/installed.ts"
import { isPausing } from "../core/kit/seam.ts"
import type * as Interceptor from "../core/Interceptor.ts"
import { IsMeasuring } from "../core/kit/measuring.ts"
import { metricsOf } from "./internal/metrics.ts"
import { kindOf, statusOf } from "./internal/steps.ts"
import { errorText } from "../common/text.ts"

type AnyExit = Exit.Exit<unknown, unknown>

/** Counts a step that has ended, and gives its status. */
const count = (step: Interceptor.Step, exit: AnyExit, took: Duration.Duration, context: Context.Context<never>) => {
  const { duration, failures, runs } = metricsOf(step)
  const status = statusOf(exit, step.skipReason)
  runs.updateUnsafe(1, context)
  // Adding zero makes the series exist before its first failure, which a rate needs in order to see that one.
  failures.updateUnsafe(status === "Failed" ? 1 : 0, context)
  duration.updateUnsafe(took, context)
  return status
}

const measured = <A, E, R>(effect: Effect.Effect<A, E, R>, step: Interceptor.Step) =>
  Effect.withFiber((fiber) => {
    const { context } = fiber
    const span = fiber.cache.span
    const clock = actualClock(fiber.getRef(Clock.Clock))
    const began = clock.monotonicTimeNanosUnsafe()
    return Effect.onExitPrimitive(effect, (exit) => {
      const status = count(step, exit, Duration.nanos(clock.monotonicTimeNanosUnsafe() - began), context)
      if (span?._tag === "Span") span.attribute("effect_flows.status", status)
      return undefined
    })
  })

/**
 * A durable run comes to a step again at each wake-up, and the step is counted only when it ends for the first time. The
 * span of one that a replay only passes through is never ended, and so never exported.
 */
const measuredOnce = <A, E, R>(effect: Effect.Effect<A, E, R>, step: Frame, span: Tracer.Span) =>
  Effect.withFiber((fiber) => {
    const { context } = fiber
    const clock = actualClock(fiber.getRef(Clock.Clock))
    const now = clock.currentTimeMillisUnsafe()
    const earlier = Duration.millis(Math.max(now - (step.run.replayedTime?.() ?? now), 0))
    const began = clock.monotonicTimeNanosUnsafe()
    return Effect.onExitPrimitive(Effect.provideService(effect, Tracer.ParentSpan, span), (exit) => {
      if (step.isReplaying) return undefined
      const isSuspended = Exit.isFailure(exit) && isPausing(step)
      const took = Duration.sum(earlier, Duration.nanos(clock.monotonicTimeNanosUnsafe() - began))
      span.attribute("effect_flows.status", isSuspended ? "Suspended" : count(step, exit, took, context))
      span.end(clock.currentTimeNanosUnsafe(), isSuspended ? Exit.void : exit)
      return undefined
    })
  })

/** By the real clock: that of a durable run repeats its readings. */
const spanNow = (name: string, attributes: Record<string, unknown>) =>
  Effect.updateService(Effect.makeSpan(name, { attributes }), Clock.Clock, actualClock)

const around = <A, E, R>(effect: Effect.Effect<A, E, R>, step: Frame): Effect.Effect<A, E, R> => {
  const { path, plan, runId } = step
  // A retry's path says which attempt it is, so a wrapped step annotates logs too.
  const annotated = Effect.annotateLogs(effect, { runId, step: path })
  if (step.wrapped) return annotated
  const kind = kindOf(step)
  const name = kind === "Undo" ? `undo ${plan.name}` : plan.name
  const attributes = { "effect_flows.run_id": runId, "effect_flows.path": path, "effect_flows.kind": kind }
  // Or an interruption could come after the span has opened, and before anything is there to count the step.
  return Effect.uninterruptibleMask((restore) =>
    step.run.isDurable
      ? Effect.flatMap(spanNow(name, attributes), (span) => measuredOnce(restore(annotated), step, span))
      : Effect.withSpan(measured(restore(annotated), step), name, { attributes, captureStackTrace: false }),
  )
}

/** The outermost wrapper of a step, whose labels its metrics have. */
const outermost = (step: Interceptor.Step): Interceptor.Step => (step.wrapped ? outermost(step.parent!) : step)

const onEvent = (event: Interceptor.Event) =>
  Effect.withFiber((fiber) => {
    if (event.step.isReplaying) return Effect.void
    const { context } = fiber
    const metrics = metricsOf(outermost(event.step))
    const note = (name: string, attributes: Record<string, unknown>) => {
      const span = fiber.cache.span
      if (span?._tag === "Span")
        span.event(name, actualClock(fiber.getRef(Clock.Clock)).currentTimeNanosUnsafe(), attributes)
    }
    switch (event._tag) {
      case "Retry":
        metrics.retries.updateUnsafe(1, context)
        note("retry", {
          attempt: event.attempt,
          delay_ms: Duration.toMillis(event.delay),
          error: errorText(event.cause),
        })
        break
      case "Throttle":
        metrics.limiterWait.updateUnsafe(event.duration, context)
        note("throttle", { duration_ms: Duration.toMillis(event.duration) })
        break
      case "RollbackIncomplete":
        metrics.incompleteRollbacks.updateUnsafe(1, context)
        note("rollback incomplete", { error: errorText(event.cause) })
        break
      case "Skip":
        note("skip", { path: event.step.path, reason: event.reason })
    }
    return Effect.void
  })

/**
 * Gives each step one span, inside that of its parent; counts and times it under its name, without loop indexes; and
 * annotates what it logs with `runId` and `step`. A runner that is given this layer also reports its backlog and places.
 *
 * @example
 * Effect.provide(checkout, Layer.merge(Telemetry.layer, exporter))
 */
export const layer: Layer.Layer<never> = Layer.merge(
  installationLayer({ order: -100, around, onEvent }),
  Layer.succeed(IsMeasuring, true),
)
