// Takes one claimed run as far as it can go now.
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Random from "effect/Random"
import { Scheduler } from "effect/Scheduler"
import { Supervisor } from "effect/Supervisor"
import { ParentSpan } from "effect/Tracer"
import { makeStore, WorkflowContext } from "../../core/kit/contextStore.ts"
import { CurrentFrame } from "../../core/kit/frame.ts"
import { installation } from "../../core/kit/installed.ts"
import * as Node from "../../core/kit/node.ts"
import { invalidValue, restore, type Stored } from "../record/outcome.ts"
import { parentSpanOf } from "../record/traceContext.ts"
import type { Release } from "../store/journal.ts"
import { Driver, type Mailbox } from "./driver.ts"
import { stuck } from "./ending.ts"
import { CurrentExecution, Execution } from "./execution.ts"
import { makeInterceptor } from "./interceptor.ts"
import { type HeldSleep, replayedClock, replayedRandom } from "./readings.ts"
import { recallRetries } from "./restarts.ts"
import type { Setting } from "./setting.ts"

export { Mailbox } from "./driver.ts"

export interface Drive extends Setting {
  readonly mailbox: Mailbox
  readonly shutdownGrace: Duration.Duration
}

/** The services of the code between tasks. */
const contextOf = (execution: Execution, services: Context.Context<never>, held: Set<HeldSleep>) => {
  const clock = Context.get(services, Clock.Clock)
  const random = Context.get(services, Random.Random)
  const outside = Context.make(Clock.Clock, clock).pipe(
    Context.add(Random.Random, random),
    Context.add(Scheduler, Context.get(services, Scheduler)),
    Context.add(Supervisor, Context.get(services, Supervisor)),
  )
  const context = execution.activity
    .addTo(services)
    .pipe(
      Context.merge(installation(makeInterceptor(execution, outside))),
      Context.add(CurrentFrame, execution.root),
      Context.add(WorkflowContext, makeStore()),
      Context.add(CurrentExecution, execution),
      Context.add(ParentSpan, parentSpanOf(execution.setting.claim)),
    )
  if (!execution.rules.replaysClockAndRandom) return context
  return context.pipe(
    Context.add(Clock.Clock, replayedClock(execution, clock, held)),
    Context.add(Random.Random, replayedRandom(execution, random)),
  )
}

const until = (execution: Execution, isDone: () => boolean): Effect.Effect<void> =>
  Effect.suspend(() => {
    execution.changed.closeUnsafe()
    return isDone() ? Effect.void : Effect.andThen(execution.changed.await, until(execution, isDone))
  })

/** Lets the running tasks end, and starts no other. */
const drain = Effect.fnUntraced(function* (execution: Execution) {
  yield* until(execution, () => execution.halted !== undefined || execution.working.size === 0)
  if (execution.isLive) execution.unrecorded.note()
  execution.inFlight.pause(false)
  yield* until(execution, () => execution.halted !== undefined || execution.unwritten === 0)
})

/** Gives the state to leave the run in, or nothing if it has been lost. When interrupted, running tasks may still end. */
export const drive = Effect.fnUntraced(function* (options: Drive): Effect.fn.Return<Release | undefined> {
  const { claim, definition, journal, mailbox, services, shutdownGrace } = options
  const clock = Context.get(services, Clock.Clock)
  if (claim.cancel && claim.epoch === 1) return { status: "Cancelled", completedAt: clock.currentTimeMillisUnsafe() }
  const input = yield* Effect.exit(
    Effect.sync(() => restore(JSON.parse(claim.input) as Stored, definition.input, definition.classes) as never),
  )
  if (Exit.isFailure(input))
    return stuck(invalidValue("the recorded input", Cause.squash(input.cause)).message, clock.currentTimeMillisUnsafe())

  const entries = yield* journal.load(claim)
  const root = yield* Effect.withFiber((fiber) => Effect.succeed(Node.rootFrame(fiber, claim.id)))
  let code: Fiber.Fiber<unknown, unknown>
  const execution = new Execution(options, entries, root, clock, () => code.interruptUnsafe())
  recallRetries(root.run, execution)
  const held = new Set<HeldSleep>()
  const context = contextOf(execution, services, held)
  const called = Effect.suspend(() => Node.returned(definition.workflow(input.value)))
  const workflow = Node.asCodeOf(root, called)

  const start = Effect.sync(() => {
    mailbox.execution = execution
    const annotated = Effect.annotateLogs(workflow as Effect.Effect<unknown, unknown>, "runId", claim.id)
    code = execution.activity.afterEvent(() => Effect.runForkWith(context)(annotated))
    code.addObserver(() => execution.scheduleDelivery())
    execution.scheduleDelivery()
  })
  const stop = Effect.fnUntraced(function* (isInterrupted: boolean) {
    const briefly = (effect: Effect.Effect<unknown>) =>
      Effect.timeoutOption(Effect.interruptible(effect), shutdownGrace)
    execution.isLeaving = true
    if (isInterrupted) yield* briefly(drain(execution))
    execution.halt({ _tag: "Left" })
    mailbox.execution = undefined
    code.interruptUnsafe()
    execution.stop()
    if (code.pollUnsafe() === undefined) yield* briefly(Fiber.await(code))
  })
  const written = until(execution, () => execution.unwritten === 0)
  return yield* Effect.acquireUseRelease(
    start,
    () => Effect.tap(new Driver(execution, mailbox, held).run(code), written),
    (_, exit) => Effect.flatMap(Effect.forkDetach(stop(Exit.isFailure(exit)), { startImmediately: true }), Fiber.join),
  )
})
