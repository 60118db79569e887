import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { dual } from "effect/Function"
import { realClock } from "../../common/clock.ts"
import { committedIn } from "../kit/attempts.ts"
import { joinCauses } from "../kit/failure.ts"
import { withChildren } from "../kit/fibers.ts"
import type { Frame } from "../kit/frame.ts"
import * as Incomplete from "../kit/incomplete.ts"
import * as Node from "../kit/node.ts"
import type { Workflow } from "../kit/node.ts"
import * as Options from "../kit/options.ts"
import { sleep } from "../kit/seam.ts"
import { traits } from "../kit/traits.ts"

const longestTimer = 2 ** 31 - 1

/** Where no interceptor or test clock has a say, a bare timer does what a sleeping fiber would for far less. */
const needsFiber = (frame: Frame, millis: number) =>
  frame.installed.all.length > 0 || millis > longestTimer || Fiber.getCurrent()!.getRef(Clock.Clock) !== realClock

const race = (frame: Frame, inner: Node.Node, limit: Duration.Duration): Node.AnyEffect => {
  let result: Exit.Exit<unknown, unknown> | undefined
  let timerFailure: Cause.Cause<never> | undefined
  return withChildren(
    (children) => {
      children.fork(Node.runAlone(frame, inner), (exit) => {
        result = exit
        children.stop()
      })
      if (children.stopped) return
      const millis = Duration.toMillis(limit)
      if (!needsFiber(frame, millis)) return children.stopAfter(millis)
      children.fork(sleep(frame, "deadline", limit, "deadline"), (exit) => {
        if (exit._tag === "Failure") timerFailure = exit.cause
        children.stop()
      })
    },
    ({ late }) => {
      if (!Incomplete.isPending(frame)) result ??= committedIn(frame)
      if (result !== undefined) return result
      Incomplete.markInterrupted(frame)
      const message = `Step "${frame.path}" timed out after ${Duration.format(limit)}`
      return Effect.failCause(joinCauses([timerFailure ?? Cause.fail(new Cause.TimeoutError(message)), ...late]))
    },
  )
}

const shape = { traits: traits("hasDeadline") }

export const timeoutNode = (caller: string, inner: Node.Node, duration: Duration.Input): Node.Node => {
  const limit = Options.duration(caller, "timeout", duration)
  return Node.wrap(inner, "Timeout", (frame) => race(frame, inner, limit), shape)
}

/**
 * Interrupts a step that takes too long, waits for its clean-up, and fails with a `TimeoutError` that names the step
 * and the limit. Whatever went wrong in the clean-up stays in the cause.
 */
export const timeout: {
  (duration: Duration.Input): <A, E, R>(self: Effect.Effect<A, E, R>) => Workflow<A, E | Cause.TimeoutError, R>
  <A, E, R>(self: Effect.Effect<A, E, R>, duration: Duration.Input): Workflow<A, E | Cause.TimeoutError, R>
} = dual(2, (self: Node.AnyEffect, duration: Duration.Input) =>
  timeoutNode("Workflow.timeout", Node.adopt(self), duration),
)
