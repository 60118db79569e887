// One call through a breaker: ask the store, run the step, and tell the store how that went.
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Schedule from "effect/Schedule"
import { Broadcast } from "../internal/broadcast.ts"
import * as Checks from "../internal/checks.ts"
import { type Call, type CircuitBreaker, type Refusal, type State, type Transition, TypeId } from "./contract.ts"
import type { Settings } from "./settings.ts"

export interface Admission {
  /** An outcome counts only if the circuit is still in this generation. */
  readonly generation: number
  readonly probe: boolean
  readonly consecutiveOpenings: number
  readonly wasOpen: boolean
}

export type Outcome = "Success" | "Failure" | "Ignored"

/** Where the state of circuits is kept. */
export interface Store<E> {
  readonly admit: (key: string) => Effect.Effect<Admission | Refusal, E>
  /** Gives the change that the outcome caused, if any. */
  readonly record: (
    key: string,
    generation: number,
    outcome: Outcome,
    openFor: number,
  ) => Effect.Effect<Transition | undefined, E>
  readonly state: (key: string) => Effect.Effect<State, E>
}

/** The schedule's `nth` delay, or its last if it has fewer. Its time passes only while the circuit is open. */
const nthDelay = Effect.fnUntraced(function* (schedule: Schedule.Schedule<unknown, number>, nth: number) {
  const next = yield* Schedule.toStep(schedule)
  let time = yield* Clock.currentTimeMillis
  let delay = 0
  for (let opening = 1; opening <= nth; opening++) {
    const step = yield* Effect.exit(next(time, opening))
    if (step._tag === "Failure") break
    delay = Duration.toMillis(step.value[1])
    time += delay
  }
  return delay
})

/** While the store fails, calls go through uncounted, and each failure is logged. */
export const onStore = <E>(settings: Settings, store: Store<E>): CircuitBreaker<E> => {
  const { name, openDuration, probeTimeout, tripPolicy } = settings
  const transitions = new Broadcast<Transition>()
  const publish = (change: Transition | undefined) =>
    change && transitions.publish({ key: change.key, from: change.from, to: change.to })
  const uncounted = (error: E) =>
    Effect.as(
      Effect.logError(
        `${Checks.label("Circuit", name)} cannot use its store, so a call is not counted`,
        Cause.fail(error),
      ),
      undefined,
    )

  const record = (key: string, { consecutiveOpenings, generation, probe }: Admission, outcome: Outcome) => {
    const save = (openFor: number) =>
      Effect.map(Effect.catch(store.record(key, generation, outcome, openFor), uncounted), publish)
    if (typeof openDuration === "number") return save(openDuration)
    // A success can bring a window up to its minimum of calls.
    const mayOpen = outcome === "Failure" || (outcome === "Success" && !probe && tripPolicy._tag === "Rate")
    return mayOpen ? Effect.flatMap(nthDelay(openDuration, consecutiveOpenings + 1), save) : save(0)
  }

  const run = <A, E2, R>({ key, admitted, refused, counts }: Call<A, E2, R>) =>
    Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(
        Effect.catch(store.admit(key), uncounted),
        (answer): Effect.Effect<A, E2 | Cause.TimeoutError, R> => {
          if (answer === undefined) return restore(admitted)
          if (!("generation" in answer)) return restore(refused(answer))
          if (answer.wasOpen) publish({ key, from: "Open", to: "HalfOpen" })
          let timedOut = false
          const expire = () => {
            timedOut = true
            const limit = Duration.format(Duration.millis(probeTimeout))
            return Effect.fail(
              new Cause.TimeoutError(`${Checks.label("Circuit", name, key)} gave up on its probe after ${limit}`),
            )
          }
          const step = answer.probe
            ? Effect.timeoutOrElse(admitted, { duration: probeTimeout, orElse: expire })
            : admitted
          return Effect.flatMap(Effect.exit(restore(step)), (exit) => {
            try {
              const isCounted = timedOut || counts(exit as Exit.Exit<A, E2>)
              const outcome = exit._tag === "Success" ? "Success" : "Failure"
              return Effect.andThen(record(key, answer, isCounted ? outcome : "Ignored"), exit)
            } catch (defect) {
              // The user's `isFailure` threw. A probe must give up its place all the same.
              const cause = Cause.combine(exit._tag === "Failure" ? exit.cause : Cause.empty, Cause.die(defect))
              return Effect.andThen(record(key, answer, "Ignored"), Effect.failCause(cause))
            }
          })
        },
      ),
    )

  return {
    [TypeId]: run,
    name,
    state: (options) => store.state(Checks.key("CircuitBreaker.state", options?.key)),
    transitions: transitions.stream,
  }
}
