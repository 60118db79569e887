import { assert } from "@effect/vitest"
import { Cause, Clock, Effect, Exit, Fiber, Logger, Schema } from "effect"
import { TestClock } from "effect/testing"

export class Boom extends Schema.TaggedError<Boom>()("Boom", { code: Schema.Number }) {}

/** Runs an effect to its end on the test clock. `elapsed` is the virtual time that it took. */
export const timed = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.gen(function* () {
    const start = yield* Clock.currentTimeMillis
    const fiber = yield* Effect.forkChild(Effect.zip(Effect.exit(effect), Clock.currentTimeMillis))
    yield* TestClock.adjust("365 days")
    const [exit, end] = yield* Fiber.join(fiber)
    return { exit, elapsed: end - start }
  })

export const causeOf = <A, E>(exit: Exit.Exit<A, E>): Cause.Cause<E> =>
  Exit.isFailure(exit) ? exit.cause : assert.fail("expected a failure, got a success")

export const valueOf = <A, E>(exit: Exit.Exit<A, E>): A =>
  Exit.isSuccess(exit) ? exit.value : assert.fail(`expected a success, got ${Cause.pretty(exit.cause)}`)

/** The typed errors of a failed exit, in order. */
export const errorsOf = <A, E>(exit: Exit.Exit<A, E>): Array<E> =>
  causeOf(exit).reasons.flatMap((reason) => (reason._tag === "Fail" ? [reason.error] : []))

export const defectsOf = <A, E>(exit: Exit.Exit<A, E>): Array<unknown> =>
  causeOf(exit).reasons.flatMap((reason) => (reason._tag === "Die" ? [reason.defect] : []))

/** A list of side effects, and an effect that adds to it. */
export const journal = () => {
  const entries: Array<string> = []
  return { entries, note: (entry: string) => Effect.sync(() => void entries.push(entry)) }
}

/** A logger layer that keeps what is logged. */
export const capturedLogs = () => {
  const logs: Array<ReturnType<typeof Logger.formatStructured.log>> = []
  return { logs, layer: Logger.layer([Logger.map(Logger.formatStructured, (entry) => void logs.push(entry))]) }
}
