import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Supervisor from "effect/Supervisor"
import type { Event, Step } from "../../core/Interceptor.ts"
import { accessOf } from "../../core/kit/doubt.ts"
import type { Frame } from "../../core/kit/frame.ts"
import type { FrameInterceptor, FrameWait } from "../../core/kit/hooks.ts"
import type { AnyEffect } from "../../core/kit/node.ts"
import { summarize } from "../../core/kit/failure.ts"
import { noop } from "../../core/Task.ts"
import { CurrentExecution } from "../../durable/replay/execution.ts"
import { isBetweenTasks } from "../../durable/replay/scope.ts"
import { repeatsWork } from "../../durable/replay/warnings.ts"
import { virtual } from "../world/waits.ts"
import type { World } from "../world/World.ts"
import { type Fault, InjectedFailure } from "./faults.ts"
import type { Log } from "./Log.ts"
import type { RulesOf } from "./rules.ts"
import type { StartOffsets } from "./StartOffsets.ts"
import { asLimitedCall, LimitedCalls } from "./timeLimits.ts"

const isFaultPoint = ({ isWork, plan }: Step) => isWork && plan !== noop.plan

const abandoned = Effect.die(new Error("The simulation gave up on this run"))

interface Surroundings {
  readonly world: World
  readonly log: Log
  /** That of the scenario's own run. */
  readonly runId: string
  readonly offsets: StartOffsets
  readonly rulesOf: RulesOf
  /** The paths of plain effects that have been seen to run steps. Faults go into those steps instead. */
  readonly containers: Set<string>
  /** Cancels the durable run with this id, or else the workflow. */
  readonly cancel: (runId: string | undefined) => void
}

/** The interceptor of one run: it injects the faults, and writes down what happens. */
export class Injector implements FrameInterceptor {
  // Innermost, so that listeners and traces see an injected fault as they would a real one.
  readonly order = Number.MAX_SAFE_INTEGER
  readonly running = new Set<Step>()
  /** The steps that hang, each with the function that ends it. */
  readonly hanging = new Map<Step, () => void>()
  /** Two steps were under way at once, so other orderings exist. */
  overlapped = false
  /** The actions of the steps whose requests are still on the way. */
  readonly late: Array<Effect.Effect<void>> = []
  /** The root of the scenario's own run, once a step of it has begun. */
  root: Frame | undefined
  private readonly runsByPath = new Map<string, number>()
  private readonly repeats = new Map<Step, string>()
  /** The ids of the durable runs, each with the paths of its steps that have acted. */
  private readonly durable = new Map<string, Set<string>>()
  private isOver = false
  private isAbandoned = false
  private readonly run: Surroundings

  constructor(run: Surroundings) {
    this.run = run
  }

  readonly around = <A, E, R>(effect: Effect.Effect<A, E, R>, step: Frame): Effect.Effect<A, E, R> => {
    const { containers, offsets } = this.run
    const { parent } = step
    if (step.runId === this.run.runId) this.root ??= step.nearest(({ within }) => within === undefined)
    if (parent?.plan.kind === "Effect") {
      containers.add(parent.path)
      this.running.delete(parent)
    }
    if (this.isAbandoned) return abandoned
    if (this.isOver) return effect
    // An interceptor further out may answer for the step, which then never runs.
    const exposed = isFaultPoint(step) ? Effect.withFiber(({ context }) => this.at(effect, step, context)) : effect
    const limited = parent?.traits.hasDeadline ? asLimitedCall(exposed) : exposed
    return offsets.around(limited, step, (millis) =>
      this.note(step, `starts ${Duration.format(Duration.millis(millis))} late`),
    )
  }

  private at<A, E, R>(effect: Effect.Effect<A, E, R>, step: Frame, context: Context.Context<never>) {
    const isDurable = Context.getOrUndefined(context, CurrentExecution)?.root.runId === step.runId
    if (isDurable && !this.durable.has(step.runId)) this.durable.set(step.runId, new Set())
    if (!isBetweenTasks(context)) return this.explainingDoubt(this.exposed(effect, step), step, context)
    // What is not recorded takes no faults, since a replay would not have them again.
    return repeatsWork(step) ? Effect.tap(effect, () => Effect.sync(() => this.acted(step, true))) : effect
  }

  private explainingDoubt<A, E, R>(task: Effect.Effect<A, E, R>, step: Frame, context: Context.Context<never>) {
    const mayHaveActed = Context.getOrUndefined(context, CurrentExecution)?.inFlight.has(step) === true
    if (!mayHaveActed || step.within?.witness === undefined || accessOf(step.subject) === "read") return task
    const hint = `"${step.path}" was due at the crash, and failed when it ran again. Its first try may have acted, so its saga step is in doubt: it needs a compensateUnfinished, or ends as RollbackIncomplete.`
    return Effect.tapError(task, () => Effect.sync(() => this.run.log.hints.add(hint)))
  }

  private acted(step: Step, isPlain: boolean): void {
    const { containers, log } = this.run
    const { path, runId } = step
    const paths = this.durable.get(runId)
    const isRepeat = paths?.has(path) === true
    paths?.add(path)
    this.note(step, isRepeat ? "acts again" : "acts")
    if (!isRepeat || containers.has(path)) return
    log.hints.add(
      isPlain
        ? `"${path}" is a plain effect, so it runs again on each replay. Task.make records it.`
        : `"${path}" had acted and was not recorded yet, so it ran again. Task.idempotencyKey is the same both times: send it with the request.`,
    )
  }

  private exposed<A, E, R>(effect: Effect.Effect<A, E, R>, step: Frame): Effect.Effect<A, E, R> {
    const { log, world } = this.run
    this.overlapped ||= this.running.size > 0 && !this.isNested(step)
    this.running.add(step)
    const path = log.addresses.hide(this.claimPath(step))
    if (this.durable.has(step.runId)) log.tasks.set(path, step)
    const calls = new LimitedCalls((when, call) => this.strike(step, effect, when, call) ?? Effect.void)
    const reach = (when: Fault["when"]): Effect.Effect<void> => {
      const fault = this.strike(step, effect, when, undefined)
      if (fault !== undefined) return fault
      log.sites.push({ step, path, when, calls })
      if (when === "after") this.acted(step, false)
      return Effect.void
    }
    let acted = false
    const reply = () => {
      acted = true
      return Effect.andThen(reach("after"), world.gate)
    }
    const ended = (exit: Exit.Exit<A, E>): undefined => {
      this.running.delete(step)
      if (exit._tag === "Success" || !Cause.hasInterruptsOnly(exit.cause)) return
      if (log.struck.some((fault) => fault.kind === "hang" && fault.step === path)) return
      this.note(step, acted ? "is interrupted before its reply arrives" : "is interrupted")
    }
    const request = Effect.flatMap(world.gate, () => reach("before"))
    const action = this.notingFailure(calls.watch(effect), step)
    return Effect.onExitPrimitive(Effect.tap(Effect.andThen(request, action), reply), ended)
  }

  readonly onEvent = (event: Event): undefined => {
    if (event._tag !== "Retry") return
    this.note(event.step, `is retried${Duration.isZero(event.delay) ? "" : ` in ${Duration.format(event.delay)}`}`)
  }

  readonly sleep = (effect: Effect.Effect<void>, { duration, purpose, step }: FrameWait): Effect.Effect<void> =>
    purpose === "pause"
      ? effect
      : Effect.map(this.run.world.sleep(duration, true), () => {
          if (step.traits.hasDeadline) this.note(step, `times out after ${Duration.format(duration)}`)
        })

  /** Lets the late requests arrive, in the order that they were sent. They take no faults. */
  readonly deliverLate: Effect.Effect<void> = Effect.suspend(() => {
    this.isOver = true
    return Effect.all(this.late, { discard: true })
  })

  pathOf(step: Step): string {
    return this.repeats.get(step) ?? step.path
  }

  /** Lets a run that would never end unwind: from now on, every step dies. */
  abandon(): void {
    this.isAbandoned = true
    this.run.log.isClosed = true
    for (const end of this.hanging.values()) end()
  }

  /** Two runs in one scenario may have the same paths, and each of their steps must take its own faults. */
  private claimPath(step: Step): string {
    const count = (this.runsByPath.get(step.path) ?? 0) + 1
    this.runsByPath.set(step.path, count)
    if (count > 1) this.repeats.set(step, `${step.path} (${count})`)
    return this.pathOf(step)
  }

  /** Every running step is one that `step` runs inside. */
  private isNested(step: Step): boolean {
    let around = 0
    for (let outer = step.parent; outer !== undefined; outer = outer.parent) if (this.running.has(outer)) around++
    return around === this.running.size
  }

  private durableRunOf({ runId }: Step): string | undefined {
    return this.durable.has(runId) ? runId : undefined
  }

  private note(step: Step, text: string): void {
    const { containers, log } = this.run
    if (step.plan.kind === "Effect" && containers.has(step.path)) return
    log.add({ step: this.pathOf(step), text, run: this.durableRunOf(step) })
  }

  private notingFailure<A, E, R>(action: Effect.Effect<A, E, R>, step: Step): Effect.Effect<A, E, R> {
    return Effect.tapCause(action, (cause) =>
      Effect.sync(() => Cause.hasInterruptsOnly(cause) || this.note(step, `fails: ${summarize(cause)}`)),
    )
  }

  /** The fault that is planned for this moment, if there is one. */
  private strike(step: Frame, action: AnyEffect, when: Fault["when"], call: number | undefined) {
    const { log } = this.run
    const fault = log.planned({ step: this.pathOf(step), when }, (each) => each.kind !== "crash" && each.call === call)
    if (fault === undefined) return undefined
    log.strike(fault, this.durableRunOf(step))
    // The error type of a step is not known at run time, so the injected error is outside it.
    return this.inject(step, action, fault) as Effect.Effect<void>
  }

  /** Keeps an action for later, with the services that it would have had now. */
  private holdBack(step: Step, action: AnyEffect): Effect.Effect<void> {
    return Effect.map(Effect.context<never>(), (context) => {
      // The world watches each effect that it starts with a supervisor of its own.
      const services = Context.omit(Supervisor.Supervisor)(context) as Context.Context<unknown>
      const arrive = Effect.sync(() => this.note(step, "arrives late"))
      const act = this.notingFailure(Effect.provideContext(action, services), step)
      this.late.push(Effect.asVoid(Effect.exit(Effect.andThen(arrive, act))))
    })
  }

  private inject(step: Frame, action: AnyEffect, { kind }: Fault): Effect.Effect<void, unknown> {
    const { cancel, rulesOf, world } = this.run
    const chosen = (key: "error" | "lostReplyError") => rulesOf(step).find((rule) => rule[key] !== undefined)?.[key]
    const timeOut = (message: string) => Effect.fail(chosen("lostReplyError") ?? new Cause.TimeoutError(message))
    switch (kind) {
      case "fail":
        return Effect.fail(chosen("error") ?? new InjectedFailure({ step: step.path }))
      case "lostReply":
        return timeOut(`The reply to "${step.path}" was lost`)
      case "lateArrival":
        return Effect.andThen(this.holdBack(step, action), timeOut(`Step "${step.path}" timed out`))
      case "cancel":
        world.schedule(() => cancel(this.durableRunOf(step)))
        // A step that is shielded from the interruption goes on from here.
        return world.gate
      case "crash":
        return Effect.void
      case "hang":
        return Effect.callback<void>((resume) => {
          this.hanging.set(step, () => resume(abandoned))
          return Effect.sync(() => void this.hanging.delete(step))
        }, virtual)
    }
  }
}
