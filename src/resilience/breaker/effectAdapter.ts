// All that knows of Effect's own CircuitBreaker, which is marked experimental.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Native from "effect/persistence/CircuitBreaker"
import * as Schedule from "effect/Schedule"
import * as Check from "../../core/internal/options.ts"
import { Broadcast } from "../internal/broadcast.ts"
import * as Checks from "../internal/checks.ts"
import {
  type Call,
  type CircuitBreaker,
  type Options,
  type Refusal,
  type State,
  type Transition,
  type Trip,
  TypeId,
} from "./contract.ts"

export type TripPolicy =
  | { readonly _tag: "Consecutive"; readonly failures: number }
  | { readonly _tag: "Rate"; readonly threshold: number; readonly minimumCalls: number; readonly size: number }

export interface Settings {
  readonly name: string
  readonly tripPolicy: TripPolicy
  readonly openDuration: number | Schedule.Schedule<unknown, number>
  readonly probeTimeout: number
}

const tripPolicyOf = (caller: string, trip: Trip): TripPolicy => {
  if ((trip?.rate === undefined) === (trip?.consecutive === undefined)) {
    return Check.invalid(caller, "trip", "either { consecutive } or { rate }", trip)
  }
  if (trip.rate === undefined) {
    return { _tag: "Consecutive", failures: Check.integer(caller, "trip.consecutive", trip.consecutive, 1) }
  }
  const size = Check.integer(caller, "trip.window", trip.window ?? 100, 1)
  const minimumCalls = Check.integer(caller, "trip.minimumCalls", trip.minimumCalls ?? Math.min(10, size), 1)
  Check.between(caller, "trip.minimumCalls", minimumCalls, 1, size)
  return { _tag: "Rate", threshold: Check.between(caller, "trip.rate", trip.rate, 0, 1), minimumCalls, size }
}

export const settingsOf = (caller: string, options: Options | undefined): Settings => {
  const { name = "", trip = { consecutive: 5 }, openFor = "30 seconds", probeTimeout = "1 minute" } = options ?? {}
  return {
    name: Check.name(caller, name),
    tripPolicy: tripPolicyOf(caller, trip),
    openDuration: Schedule.isSchedule(openFor) ? openFor : Checks.period(caller, "openFor", openFor),
    probeTimeout: Checks.period(caller, "probeTimeout", probeTimeout),
  }
}

export interface Admission {
  /** An outcome counts only if the circuit is still in this generation. */
  readonly generation: number
  readonly probe: boolean
  readonly consecutiveOpenings: number
  readonly wasOpen: boolean
}

export type Outcome = "Success" | "Failure" | "Ignored"

/** A place other than memory for the state of circuits. */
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

/** Effect's breaker tells a call that it was the probe only afterwards, too late for a deadline. Its store knows sooner. */
const CurrentTicket = Context.Reference<{ probe: boolean } | undefined>("effect-flows/CircuitBreaker/Ticket", {
  defaultValue: () => undefined,
})

type NativeStore = Native.CircuitBreakerStore["Service"]

const breakerOn = <E>(
  settings: Settings,
  store: NativeStore,
  state: Store<E>["state"],
  transitions: Broadcast<Transition>,
): CircuitBreaker<E> => {
  const publish = (change: Transition | undefined) =>
    Effect.sync(() => change && transitions.publish({ key: change.key, from: change.from, to: change.to }))
  const watched = Native.CircuitBreakerStore.of({
    admit: (key) =>
      Effect.tap(store.admit(key), ({ probe, transition }) =>
        Effect.withFiber((fiber) => {
          fiber.getRef(CurrentTicket)!.probe = probe
          return publish(transition)
        }),
      ),
    record: (outcome) => Effect.tap(store.record(outcome), publish),
    state: store.state,
  })
  // Its scope only ends its own stream of transitions, which drops what a slow reader misses, and is not used.
  const native = Effect.runSync(
    Native.make(settings).pipe(Effect.provideService(Native.CircuitBreakerStore, watched), Effect.scoped),
  )

  const run = <A, E2, R>({ key, admitted, refused, counts }: Call<A, E2, R>) =>
    Effect.suspend(() => {
      const ticket = { probe: false }
      let started = false
      let timedOut = false
      const expire = () => {
        timedOut = true
        const limit = Duration.format(Duration.millis(settings.probeTimeout))
        const message = `${Checks.label("Circuit", settings.name, key)} gave up on its probe after ${limit}`
        return Effect.fail(new Cause.TimeoutError(message))
      }
      const body = Effect.suspend((): Effect.Effect<A, E2 | Cause.TimeoutError, R> => {
        started = true
        return ticket.probe
          ? Effect.timeoutOrElse(admitted, { duration: settings.probeTimeout, orElse: expire })
          : admitted
      })
      const guarded = native.execute(body, {
        key,
        classify: (exit) => {
          if (!timedOut && !counts(exit as Parameters<typeof counts>[0])) return Native.ignored
          return exit._tag === "Success" ? Native.success : Native.failure()
        },
      })
      return Effect.catchCause(Effect.provideService(guarded, CurrentTicket, ticket), (cause) => {
        const error = started ? undefined : Cause.squash(cause)
        if (!(error instanceof Native.CircuitBreakerError)) {
          return Effect.failCause(cause as Cause.Cause<E2 | Cause.TimeoutError>)
        }
        return error.reason._tag === "CircuitOpen"
          ? refused({ state: "Open", wait: Duration.toMillis(error.reason.retryAfter) })
          : refused({ state: "HalfOpen", wait: 0 })
      })
    })

  return {
    [TypeId]: run,
    name: settings.name,
    state: (options) => state(Checks.key("CircuitBreaker.state", options?.key)),
    transitions: transitions.stream,
  }
}

export const inMemory = (settings: Settings): CircuitBreaker => {
  const services = Effect.runSync(Effect.scoped(Layer.build(Native.layerStoreMemory())))
  const store = Context.get(services, Native.CircuitBreakerStore)
  const state = (key: string) =>
    Effect.map(Effect.orDie(store.state(key)), (now): State =>
      now._tag === "Open" ? { _tag: "Open", retryAfter: now.retryAfter } : { _tag: now._tag },
    )
  return breakerOn(settings, store, state, new Broadcast())
}

/** While the store fails, calls go through uncounted, and each failure is logged. */
export const onStore = <E extends Error>(settings: Settings, store: Store<E>): CircuitBreaker<E> => {
  const transitions = new Broadcast<Transition>()
  const fail = (reason: Native.CircuitBreakerErrorReason) => Effect.fail(new Native.CircuitBreakerError({ reason }))
  const broken = (cause: E) => fail(new Native.CircuitBreakerStoreError({ message: cause.message, cause }))
  const adapted: NativeStore = {
    admit: (key) =>
      Effect.flatMap(Effect.catch(store.admit(key), broken), (answer) => {
        if ("generation" in answer) {
          const transition = answer.wasOpen ? ({ key, from: "Open", to: "HalfOpen" } as const) : undefined
          return Effect.succeed({ ...answer, transition })
        }
        return answer.state === "Open"
          ? fail(new Native.CircuitOpen({ key, retryAfter: Duration.millis(answer.wait) }))
          : fail(new Native.CircuitHalfOpen({ key }))
      }),
    record: ({ key, generation, outcome, openFor }) =>
      Effect.map(Effect.catch(store.record(key, generation, outcome, Duration.toMillis(openFor)), broken), (change) => {
        if (change !== undefined) transitions.publish(change)
        return undefined
      }),
    state: () => Effect.die(new Error("The state of a circuit is read from its store, not through Effect's breaker")),
  }
  return breakerOn(settings, adapted, store.state, transitions)
}
