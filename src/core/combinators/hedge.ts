import * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { dual } from "effect/Function"
import * as Latch from "effect/Latch"
import { isIncompleteRollback, joinCauses, recoverable } from "../internal/failure.ts"
import { type Children, withChildren } from "../internal/fibers.ts"
import type { Frame } from "../internal/frame.ts"
import * as Node from "../internal/node.ts"
import type { AnyEffect, Workflow } from "../internal/node.ts"
import * as Options from "../internal/options.ts"
import { decide, sleep } from "../internal/seam.ts"

/** Options of `Workflow.hedge`. */
export interface HedgeOptions {
  /** How long after the latest attempt started the next one does. */
  readonly delay: Duration.Input
  /** The most attempts, counting the first. Default: 2. */
  readonly attempts?: number | undefined
}

interface Winner {
  readonly attempt: number
  readonly value: unknown
}

// Not a bare number, which is the path of a retry inside the first attempt.
const runAttempt = (frame: Frame, inner: Node.Node, attempt: number): AnyEffect =>
  Node.runChild(
    frame,
    inner,
    0,
    attempt === 1 ? undefined : { text: frame.suffix(`hedge${attempt}`), attempt, overlaps: true },
  )

const race = (frame: Frame, inner: Node.Node, delay: Duration.Duration, attempts: number) => {
  let winner: Winner | undefined
  const failures: Array<{ readonly attempt: number; readonly cause: Cause.Cause<unknown> }> = []
  let unreplaced = 0
  const hasFailure = Latch.makeUnsafe()

  const launch = Effect.fnUntraced(function* (children: Children) {
    for (let attempt = 1; !children.stopped; attempt++) {
      children.fork(runAttempt(frame, inner, attempt), (exit) => {
        if (exit._tag === "Success") winner ??= { attempt, value: exit.value }
        else failures.push({ attempt, cause: exit.cause })
        if (exit._tag === "Success" || recoverable(exit.cause, false) === undefined) return children.stop()
        unreplaced++
        hasFailure.openUnsafe()
      })
      if (children.stopped || attempt === attempts) return
      if (unreplaced === 0) {
        hasFailure.closeUnsafe()
        yield* Effect.raceFirst(hasFailure.await, sleep(frame, `hedge ${attempt + 1}`, delay, "deadline"))
      }
      if (unreplaced > 0) unreplaced--
    }
  })

  return withChildren(
    (children) =>
      children.fork(launch(children), (exit) => {
        if (exit._tag === "Success") return
        failures.push({ attempt: Infinity, cause: exit.cause })
        children.stop()
      }),
    ({ late }) => {
      const causes = failures.sort((a, b) => a.attempt - b.attempt).map(({ cause }) => cause)
      const cause = joinCauses([...causes, ...late])
      if (winner === undefined) return Effect.failCause(cause)
      const grave = cause.reasons.filter((reason) => reason._tag === "Die" || isIncompleteRollback(reason))
      return grave.length === 0 ? Effect.succeed(winner) : Effect.failCause(Cause.fromReasons(grave))
    },
  )
}

const hedged = (frame: Frame, inner: Node.Node, delay: Duration.Duration, attempts: number): AnyEffect => {
  const run = Effect.suspend(() => race(frame, inner, delay, attempts))
  let outcome: Exit.Exit<Winner, unknown> | undefined
  const choice = Effect.map(Effect.exit(run), (exit) => {
    outcome = exit
    return Exit.isSuccess(exit) ? exit.value.attempt : undefined
  })
  // A replay runs only the attempt that won, since a new race could end with another result.
  return Effect.flatMap(decide(frame, "winner", choice), (attempt) =>
    outcome === undefined && attempt !== undefined
      ? runAttempt(frame, inner, attempt)
      : Effect.map(outcome ?? run, ({ value }) => value),
  )
}

/**
 * Starts another attempt of a slow step after each `delay`, and at once when one fails. The first success wins; the
 * others are interrupted and their clean-up is awaited. If all fail, the cause holds every error in order.
 *
 * Attempts overlap and share an idempotency key, so the step must be safe to repeat. In a saga, hedge the action and not
 * the `Saga.step`. Attempts of a whole saga have keys of their own, since the losers roll back.
 *
 * A defect or a `RollbackIncomplete` in any attempt fails the hedge, even if another attempt has won.
 *
 * @example
 * Workflow.hedge(readReplica, { delay: "50 millis", attempts: 3 })
 */
export const hedge: {
  (options: HedgeOptions): <A, E, R>(self: Effect.Effect<A, E, R>) => Workflow<A, E, R>
  <A, E, R>(self: Effect.Effect<A, E, R>, options: HedgeOptions): Workflow<A, E, R>
} = dual(2, (self: AnyEffect, options: HedgeOptions) => {
  const caller = "Workflow.hedge"
  const inner = Node.adopt(Options.effect(caller, "self", self))
  const delay = Options.duration(caller, "delay", options.delay)
  const attempts = Options.integer(caller, "attempts", options.attempts ?? 2, 1)
  return Node.wrap(inner, "Hedge", (frame) => hedged(frame, inner, delay, attempts))
})
