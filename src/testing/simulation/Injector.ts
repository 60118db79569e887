import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type { Event, Interceptor, Step, Wait } from "../../core/Interceptor.ts"
import { summarize } from "../../core/saga/RollbackIncomplete.ts"
import { noop } from "../../core/Task.ts"
import { virtual } from "../world/waits.ts"
import type { World } from "../world/World.ts"
import { type Fault, InjectedFailure, type StepRule } from "./faults.ts"

/** One thing that happened in a run. */
export interface Line {
  readonly at: number
  readonly step: string
  readonly text: string
  readonly isFault: boolean
}

/** A moment at which a fault could have struck. */
export interface Site {
  readonly step: Step
  readonly when: Fault["when"]
}

export const describe = ({ kind, when }: Fault): string => {
  switch (kind) {
    case "fail":
      return "fails before it acts"
    case "lostReply":
      return "acts, but its reply is lost"
    case "cancel":
      return when === "before" ? "is about to act when the run is cancelled" : "acts, and then the run is cancelled"
    case "hang":
      return when === "before" ? "hangs before it acts" : "acts, and then hangs"
  }
}

const isFaultPoint = ({ plan }: Step) => plan.atomic || (plan.kind === "Effect" && plan !== noop.plan)

const abandoned = Effect.die(new Error("The simulation gave up on this run"))

interface Surroundings {
  readonly world: World
  readonly faults: ReadonlyArray<Fault>
  readonly rulesOf: (step: Step) => ReadonlyArray<StepRule>
  /** The paths of plain effects that have been seen to run steps. Faults go into those steps instead. */
  readonly containers: Set<string>
  readonly cancel: () => void
}

/** The interceptor of one run: it injects the faults, and writes down what happens. */
export class Injector implements Interceptor {
  // Innermost, so that listeners and traces see an injected fault as they would a real one.
  readonly order = Number.MAX_SAFE_INTEGER
  readonly lines: Array<Line> = []
  readonly struck: Array<Fault> = []
  /** Those since the last fault. A fault at an earlier one belongs to another branch of the search. */
  sites: Array<Site> = []
  readonly running = new Set<Step>()
  /** The steps that hang, each with the function that ends it. */
  readonly hanging = new Map<Step, () => void>()
  /** Two steps were under way at once, so other orderings exist. */
  overlapped = false
  private isAbandoned = false
  private readonly run: Surroundings

  constructor(run: Surroundings) {
    this.run = run
  }

  readonly around = <A, E, R>(effect: Effect.Effect<A, E, R>, step: Step): Effect.Effect<A, E, R> => {
    const { containers } = this.run
    const { parent } = step
    if (parent?.plan.kind === "Effect") {
      containers.add(parent.path)
      this.running.delete(parent)
    }
    if (this.isAbandoned) return abandoned
    // An interceptor further out may answer for the step, which then never runs.
    return isFaultPoint(step) ? Effect.suspend(() => this.exposed(effect, step)) : effect
  }

  private exposed<A, E, R>(effect: Effect.Effect<A, E, R>, step: Step): Effect.Effect<A, E, R> {
    const { world } = this.run
    this.overlapped ||= this.running.size > 0 && !this.isNested(step)
    this.running.add(step)
    let acted = false
    const action = Effect.tapCause(effect, (cause) =>
      Effect.sync(() => Cause.hasInterruptsOnly(cause) || this.note(step, `fails: ${summarize(cause)}`)),
    )
    const reply = () => {
      acted = true
      return Effect.andThen(this.reach(step, "after"), world.gate)
    }
    const ended = (exit: Exit.Exit<A, E>): undefined => {
      this.running.delete(step)
      if (exit._tag === "Success" || !Cause.hasInterruptsOnly(exit.cause)) return
      if (this.struck.some((fault) => fault.kind === "hang" && fault.step === step.path)) return
      this.note(step, acted ? "is interrupted before its reply arrives" : "is interrupted")
    }
    const request = Effect.flatMap(world.gate, () => this.reach(step, "before"))
    return Effect.onExitPrimitive(Effect.tap(Effect.andThen(request, action), reply), ended)
  }

  readonly onEvent = (event: Event): undefined => {
    if (event._tag !== "Retry") return
    this.note(event.step, `is retried${Duration.isZero(event.delay) ? "" : ` in ${Duration.format(event.delay)}`}`)
  }

  readonly sleep = (effect: Effect.Effect<void>, { duration, purpose, step }: Wait): Effect.Effect<void> =>
    purpose === "pause"
      ? effect
      : Effect.map(this.run.world.sleep(duration, true), () => {
          if (step.plan.kind === "Timeout") this.note(step, `times out after ${Duration.format(duration)}`)
        })

  /** Lets a run that would never end unwind: from now on, every step dies. */
  abandon(): void {
    this.isAbandoned = true
    for (const end of this.hanging.values()) end()
  }

  /** Every running step is one that `step` runs inside. */
  private isNested(step: Step): boolean {
    let around = 0
    for (let outer = step.parent; outer !== undefined; outer = outer.parent) if (this.running.has(outer)) around++
    return around === this.running.size
  }

  private note(step: Step, text: string, isFault = false): void {
    if (this.isAbandoned || (step.plan.kind === "Effect" && !isFault && this.run.containers.has(step.path))) return
    this.lines.push({ at: this.run.world.now, step: step.path, text, isFault })
  }

  private reach(step: Step, when: Fault["when"]): Effect.Effect<void> {
    const fault = this.run.faults.find((fault) => fault.when === when && fault.step === step.path)
    if (fault === undefined || this.struck.includes(fault)) {
      this.sites.push({ step, when })
      if (when === "after") this.note(step, "acts")
      return Effect.void
    }
    this.struck.push(fault)
    this.sites = []
    this.note(step, describe(fault), true)
    // The error type of a step is not known at run time, so the injected error is outside it.
    return this.inject(step, fault) as Effect.Effect<void>
  }

  private inject(step: Step, { kind }: Fault): Effect.Effect<void, unknown> {
    const { cancel, rulesOf, world } = this.run
    const chosen = (key: "error" | "lostReplyError") => rulesOf(step).find((rule) => rule[key] !== undefined)?.[key]
    switch (kind) {
      case "fail":
        return Effect.fail(chosen("error") ?? new InjectedFailure({ step: step.path }))
      case "lostReply":
        return Effect.fail(chosen("lostReplyError") ?? new Cause.TimeoutError(`The reply to "${step.path}" was lost`))
      case "cancel":
        world.schedule(cancel)
        // A step that is shielded from the interruption goes on from here.
        return world.gate
      case "hang":
        return Effect.callback<void>((resume) => {
          this.hanging.set(step, () => resume(abandoned))
          return Effect.sync(() => void this.hanging.delete(step))
        }, virtual)
    }
  }
}
