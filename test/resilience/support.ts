import { Clock, Duration, Effect, Fiber, Stream } from "effect"
import { Interceptor } from "effect-flows"

/** Starts an effect now, beside the test. */
export const start = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.forkChild(effect, { startImmediately: true })

/** The time at which an effect succeeds. */
export const endOf = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.andThen(effect, Clock.currentTimeMillis)

/** Starts reading a stream. The result gives its first `count` elements. */
export const reading = <A>(stream: Stream.Stream<A>, count: number) =>
  Effect.map(start(Stream.runCollect(Stream.take(stream, count))), Fiber.join)

export const millis = Duration.toMillis

/** Gives decisions and task results back by path, as a durable run does when it is replayed. */
export const replaying = () => {
  const record = new Map<string, unknown>()
  const once = <A, E, R>(id: string, effect: Effect.Effect<A, E, R>) =>
    Effect.suspend(() =>
      record.has(id)
        ? Effect.succeed(record.get(id) as A)
        : Effect.tap(effect, (value) => Effect.sync(() => record.set(id, structuredClone(value)))),
    )
  return Interceptor.layer({
    around: (effect, step) => (step.plan.atomic ? once(step.id, effect) : effect),
    decide: (effect, step, key) => once(`${step.id}:${key}`, effect),
  })
}
