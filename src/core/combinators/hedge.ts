import * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import { dual } from "effect/Function"
import * as Latch from "effect/Latch"
import { type Contest, holdContest, keepOnly } from "../kit/attempts.ts"
import { isIncompleteRollback, joinCauses, recoverable } from "../kit/failure.ts"
import { type Children, withChildren } from "../kit/fibers.ts"
import type { Frame } from "../kit/frame.ts"
import * as Node from "../kit/node.ts"
import type { AnyEffect, Workflow } from "../kit/node.ts"
import * as Options from "../kit/options.ts"
import { decide, sleep } from "../kit/seam.ts"
import * as Warnings from "../kit/warnings.ts"
import { traits } from "../kit/traits.ts"

/** Options of `Workflow.hedge`. */
export interface HedgeOptions {
  /** How long after the latest attempt started the next one does. */
  readonly delay: Duration.Input
  /** The most attempts, counting the first. Default: 2. */
  readonly attempts?: number | undefined
}

const shape = { traits: traits("races") }

const hedgeKeys = Warnings.keysOf<HedgeOptions>({ delay: 0, attempts: 0 })

interface Winner {
  readonly attempt: number
  readonly value: unknown
}

const isGrave = (reason: Cause.Reason<unknown>) => reason._tag === "Die" || isIncompleteRollback(reason)

// Not a bare number, which is the path of a retry inside the first attempt.
const markOf = (frame: Frame, attempt: number) =>
  attempt === 1 ? undefined : { text: frame.suffix(`hedge${attempt}`), attempt }

const runAttempt = (frame: Frame, inner: Node.Node, attempt: number): AnyEffect =>
  Node.runChild(frame, inner, 0, markOf(frame, attempt))

const race = (frame: Frame, inner: Node.Node, delay: Duration.Duration, attempts: number) => {
  let winner: Winner | undefined
  const failures: Array<{ readonly attempt: number; readonly cause: Cause.Cause<unknown> }> = []
  let unreplaced = 0
  /** Opens when there is no point in waiting out the delay. */
  const hasNews = Latch.makeUnsafe()
  const fibers = new Map<number, Fiber.Fiber<unknown, unknown>>()
  const committed: Array<() => ReadonlyArray<string>> = []

  const contest: Contest = {
    decidedFor: undefined,
    onCommit: (standing) => {
      committed.push(standing)
      for (const [attempt, fiber] of fibers) if (attempt !== contest.decidedFor) fiber.interruptUnsafe()
      hasNews.openUnsafe()
    },
  }
  if (frame.run.firstRules === undefined) holdContest(frame, contest)

  const start = (children: Children, attempt: number) => {
    const run = Effect.withFiber((fiber) => {
      fibers.set(attempt, fiber)
      return runAttempt(frame, inner, attempt)
    })
    children.fork(run, (exit) => {
      if (exit._tag === "Failure") failures.push({ attempt, cause: exit.cause })
      if (contest.decidedFor !== undefined && contest.decidedFor !== attempt) return
      if (exit._tag === "Success") winner ??= { attempt, value: exit.value }
      if (exit._tag === "Success" || recoverable(exit.cause, false) === undefined) return children.stop()
      unreplaced++
      hasNews.openUnsafe()
    })
  }

  const launch = Effect.fnUntraced(function* (children: Children) {
    const isOpen = () => !children.stopped && contest.decidedFor === undefined
    for (let attempt = 1; isOpen(); attempt++) {
      start(children, attempt)
      if (!isOpen() || attempt === attempts) return
      if (unreplaced === 0) {
        hasNews.closeUnsafe()
        yield* Effect.raceFirst(hasNews.await, sleep(frame, `hedge ${attempt + 1}`, delay, "deadline"))
      }
      if (unreplaced > 0) unreplaced--
    }
  })

  const all = withChildren(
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
      if (fibers.size > 1) keepOnly(frame, markOf(frame, winner.attempt))
      const grave = cause.reasons.filter(isGrave)
      return grave.length === 0 ? Effect.succeed(winner) : Effect.failCause(Cause.fromReasons(grave))
    },
  )
  return Effect.onError(all, () => {
    const steps = committed.flatMap((standing) => standing()).map((path) => `"${path}"`)
    const warning = `The hedge "${frame.path}" did not finish, but a saga in it had succeeded. These stand: `
    return steps.length === 0 ? Effect.void : Effect.logWarning(warning + steps.join(", "))
  })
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
 * the `Saga.step`. Attempts of a whole saga have keys of their own, since the losers roll back, and the first attempt
 * in which a saga succeeds is the only one that goes on.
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
  Warnings.unknownOptions(caller, options, hedgeKeys)
  const inner = Node.adopt(Options.effect(caller, "self", self))
  const delay = Options.duration(caller, "delay", options.delay)
  const attempts = Options.integer(caller, "attempts", options.attempts ?? 2, 1)
  return Node.wrap(inner, "Hedge", (frame) => hedged(frame, inner, delay, attempts), shape)
})
