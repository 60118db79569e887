/**
 * Stops calling something that keeps failing. An open circuit refuses calls; after a while it lets one through as a
 * probe, whose outcome closes it or opens it again. Make a breaker once, and share it between runs.
 */
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import { dual } from "effect/Function"
import type { NoInfer } from "effect/Types"
import { CurrentFrame, type Frame } from "../core/kit/frame.ts"
import * as Node from "../core/kit/node.ts"
import type { AnyEffect, Workflow } from "../core/kit/node.ts"
import * as Check from "../core/kit/options.ts"
import { decide, recordsDecisions } from "../core/kit/seam.ts"
import { type Call, type CircuitBreaker, CircuitOpen, type Options, type Refusal, TypeId } from "./breaker/contract.ts"
import { inMemory } from "./breaker/memory.ts"
import { settingsOf } from "./breaker/settings.ts"
import * as Checks from "../core/kit/policyOptions.ts"
import * as Warnings from "../core/kit/warnings.ts"
import { traits } from "../core/kit/traits.ts"

export {
  type CircuitBreaker,
  CircuitOpen,
  type Options,
  type State,
  type Transition,
  type Trip,
} from "./breaker/contract.ts"

/** A breaker that keeps its state in memory. It logs a warning if a running workflow makes it, as it then starts afresh each run. */
export const make = (options?: Options): Effect.Effect<CircuitBreaker> => {
  const settings = settingsOf("CircuitBreaker.make", options)
  return Effect.withFiber((fiber) => {
    const breaker = inMemory(settings)
    const frame = fiber.getRef(CurrentFrame)
    if (frame === undefined) return Effect.succeed(breaker)
    const warning =
      `${Checks.label("Circuit breaker", settings.name)} was made inside a run, so it knows nothing of other runs. ` +
      "Make it once, outside the workflow."
    return Effect.as(Effect.annotateLogs(Effect.logWarning(warning), "step", frame.path), breaker)
  })
}

/** Like `make`, outside any effect: for a breaker that a module or a definition keeps. */
export const makeUnsafe = (options?: Options): CircuitBreaker =>
  inMemory(settingsOf("CircuitBreaker.makeUnsafe", options))

/** How one step uses a breaker. */
export interface ProtectOptions<E> {
  /** Each key has a circuit of its own. Default: "". */
  readonly key?: string | undefined
  /** An error that fails this test counts neither for nor against the circuit. A defect always counts. Default: all do. */
  readonly isFailure?: ((error: E) => boolean) | undefined
}

const protectTraits = traits("sharesTime")

const protectKeys = Warnings.keysOf<ProtectOptions<unknown>>({ key: 0, isFailure: 0 })

type AnyCall = Call<unknown, unknown, unknown>

/** A replayed step is let through or refused as it was at first, and is not counted a second time. */
const recorded = (frame: Frame, { key, admitted, refused, counts }: AnyCall): AnyCall => {
  let isFirstTime = false
  const proceed = (answer: Refusal | null) => {
    const fresh = Effect.sync(() => {
      isFirstTime = true
      return answer
    })
    return Effect.flatMap(decide(frame, "circuit", fresh), (refusal) =>
      refusal === null ? admitted : refused(refusal),
    )
  }
  return { key, admitted: proceed(null), refused: proceed, counts: (exit) => isFirstTime && counts(exit) }
}

/** If the user's `isFailure` throws, the call is not counted, and fails with that defect beside its own error. */
const withThrowAsDefect = (breaker: CircuitBreaker<unknown>, call: AnyCall): AnyEffect => {
  let thrown: Cause.Cause<never> | undefined
  const counts: AnyCall["counts"] = (exit) => {
    try {
      return call.counts(exit)
    } catch (defect) {
      thrown = Cause.die(defect)
      return false
    }
  }
  return Effect.catchCause(breaker[TypeId]({ ...call, counts }), (cause) =>
    Effect.failCause(thrown === undefined ? cause : Cause.combine(cause, thrown)),
  )
}

/**
 * Runs a step unless its circuit is open, and counts the outcome. An interruption is not counted, so put a timeout inside
 * the breaker. The `TimeoutError` is that of a probe which missed its deadline.
 */
export const protect: {
  <E>(
    breaker: CircuitBreaker<unknown>,
    options: ProtectOptions<NoInfer<E>> & { readonly isFailure: unknown },
  ): <A, R>(self: Effect.Effect<A, E, R>) => Workflow<A, E | CircuitOpen | Cause.TimeoutError, R>
  (
    breaker: CircuitBreaker<unknown>,
    options?: ProtectOptions<unknown>,
  ): <A, E, R>(self: Effect.Effect<A, E, R>) => Workflow<A, E | CircuitOpen | Cause.TimeoutError, R>
  <A, E, R>(
    self: Effect.Effect<A, E, R>,
    breaker: CircuitBreaker<unknown>,
    options?: ProtectOptions<NoInfer<E>>,
  ): Workflow<A, E | CircuitOpen | Cause.TimeoutError, R>
} = dual(
  (args) => Effect.isEffect(args[0]),
  (self: AnyEffect, breaker: CircuitBreaker<unknown>, options?: ProtectOptions<unknown>) => {
    const caller = "CircuitBreaker.protect"
    Checks.guard(caller, "breaker", TypeId, breaker)
    Warnings.unknownOptions(caller, options, protectKeys)
    const key = Checks.key(caller, options?.key)
    const hasUsersTest = options?.isFailure !== undefined
    const isFailure = options?.isFailure ?? (() => true)
    if (typeof isFailure !== "function") Check.invalid(caller, "isFailure", "a function", isFailure)
    const isTelling = (exit: Exit.Exit<unknown, unknown>) =>
      exit._tag === "Success" ||
      exit.cause.reasons.some(
        (reason) => Cause.isDieReason(reason) || (Cause.isFailReason(reason) && isFailure(reason.error)),
      )

    const refused = ({ state, wait }: Refusal) =>
      Effect.fail(new CircuitOpen({ breaker: breaker.name, key, state, retryAfter: Duration.millis(wait) }))

    const inner = Node.adopt(self)
    const run = (frame: Frame) => {
      const call = { key, admitted: Node.runAlone(frame, inner), refused, counts: isTelling }
      const asRun = recordsDecisions(frame) ? recorded(frame, call) : call
      return hasUsersTest ? withThrowAsDefect(breaker, asRun) : breaker[TypeId](asRun)
    }
    return Node.wrap(inner, "Circuit-Breaker", run, {
      traits: protectTraits,
      wraps: { ...Node.wrapping(inner, "Circuit-Breaker"), mayHandle: true },
    })
  },
)
