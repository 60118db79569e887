// How a task is run once, and from then on read from the record.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { withChildren } from "../../core/kit/fibers.ts"
import type { Frame } from "../../core/kit/frame.ts"
import type { AnyEffect } from "../../core/kit/node.ts"
import { OwedSlots } from "../../core/kit/seam.ts"
import { announceIncomplete, heldChanges, holdChanges } from "../../core/saga/recording.ts"
import { Checkpoint, type Saved } from "./checkpoint.ts"
import type { Execution } from "./execution.ts"
import { InnerSagas } from "./innerSagas.ts"
import { type Committed, JointRecord } from "./jointRecord.ts"
import { CurrentTask } from "./scope.ts"

type AnyExit = Exit.Exit<unknown, unknown>

/** `Context.merge` would copy all of a run's services for each task. */
const withServices = (context: Context.Context<never>, few: Context.Context<never>) => {
  let result = context
  for (const [key, service] of few.mapUnsafe) result = Context.addUnsafe(result, key, service)
  return result
}

/** Runs `effect` on a fiber that the execution can stop. Gives nothing if it did. */
const work = (
  execution: Execution,
  effect: AnyEffect,
  step: Frame,
  startedAt: number,
): Effect.Effect<AnyExit | undefined> => {
  let result: AnyExit | undefined
  return withChildren(
    (children) => {
      execution.working.set(children, { step, startedAt })
      const ended = Effect.sync(() => execution.working.delete(children))
      children.fork(Effect.ensuring(effect, ended), (exit) => {
        result = exit
      })
    },
    () => Effect.succeed(result),
  )
}

/** `outside` has the services that the execution replaces for the code between tasks. */
export const task = (
  execution: Execution,
  outside: Context.Context<never>,
  effect: AnyEffect,
  step: Frame,
): AnyEffect =>
  Effect.contextWith((context: Context.Context<never>) => {
    const { history, inFlight } = execution
    const { id } = step
    const checkpoint = new Checkpoint(execution, step, id, context)
    execution.visits.noteWork(step)
    const entry = history.find("Task", id, step)
    if (entry !== undefined) return checkpoint.replay(entry)
    const interrupted = history.find("Interrupted", id, step)
    const sagas = new InnerSagas(execution, step, interrupted)
    const mayHaveActed = inFlight.reach(step)
    if (execution.setting.onlyReplays) execution.unstarted.add(step)

    const save = (result: AnyExit, isInDoubt: boolean): Saved => {
      const incomplete = sagas.incomplete(result)
      const exit = incomplete === undefined ? result : Exit.failCause(incomplete)
      const { copy, data, isLost } = checkpoint.save(exit, sagas.keys(exit))
      // A failure says nothing of an earlier try, and a result that is lost leaves the undo without its argument.
      const isUnknown = Exit.isSuccess(exit) ? isLost : isInDoubt
      const findings = heldChanges(step, exit, isUnknown)
      return { copy, data: findings === undefined ? data : { ...data, findings }, isLost }
    }

    const saveResult = (result: unknown) => {
      const saved = save(Exit.succeed(result), false)
      return Exit.isSuccess(saved.copy) ? saved : undefined
    }

    const finishCommitted = ({ copy, entry }: Committed) => {
      inFlight.settle(step)
      return Effect.flatMap(execution.awaitTurn(entry), () => {
        checkpoint.report(entry.data)
        return copy
      })
    }

    const finish = (result: AnyExit, startedAt: number, joint?: JointRecord) => {
      if (joint?.committed !== undefined) return finishCommitted(joint.committed)
      const { copy, data: recorded } = save(result, mayHaveActed && !joint?.rulesOutEarlierTry)
      inFlight.settle(step)
      if (Exit.isFailure(copy)) checkpoint.strand(copy.cause)
      const incomplete = sagas.incomplete(result)
      const delivered = Effect.flatMap(
        execution.record(step, { kind: "Task", step: id, data: recorded, startedAt }),
        () => {
          checkpoint.report(recorded)
          return copy
        },
      )
      return incomplete === undefined ? delivered : Effect.andThen(announceIncomplete(step, incomplete), delivered)
    }

    const report = (incomplete: Cause.Cause<unknown>) => {
      checkpoint.strand(incomplete)
      return Effect.andThen(announceIncomplete(step, incomplete), Effect.failCause(incomplete as Cause.Cause<never>))
    }

    const noteInterruption = (cause: Cause.Cause<unknown>, startedAt: number, { committed }: JointRecord) => {
      if (committed !== undefined) {
        // As with any task that has ended, and is interrupted before its turn.
        inFlight.settle(step)
        history.ask(committed.entry, () => {})
        execution.scheduleDelivery()
        return undefined
      }
      if (execution.halted !== undefined) return undefined
      const incomplete = sagas.incomplete(Exit.failCause(cause))
      const exit = Exit.failCause(incomplete ?? cause)
      const { data } = checkpoint.save(exit, sagas.keys(exit))
      inFlight.settle(step)
      execution.note(step, { kind: "Interrupted", step: id, data, startedAt })
      return incomplete && report(incomplete)
    }

    const live = Effect.suspend(() => {
      const problem = execution.checkNew(step)
      if (problem !== undefined) return execution.stuck(problem)
      const startedAt = execution.now()
      holdChanges(step)
      if (mayHaveActed) sagas.keepKeys()
      if (sagas.wasRollingBack) return finish(Exit.failCause(Cause.interrupt()), startedAt)
      const joint = new JointRecord(execution, step, startedAt, saveResult)
      const inside = Context.add(withServices(checkpoint.watching(context), outside), CurrentTask, {
        step,
        sagas,
        joint,
      })
      const run = Effect.onExitPrimitive(Effect.setContext(work(execution, effect, step, startedAt), inside), (exit) =>
        Exit.isSuccess(exit) ? undefined : noteInterruption(exit.cause, startedAt, joint),
      )
      return Effect.flatMap(run, (result) =>
        result === undefined ? Effect.interrupt : finish(result, startedAt, joint),
      )
    })

    // What interrupted it before comes again, and it then leaves the writes and the faults of clean-up that it did.
    const cutOffEarly = (cause: Cause.Cause<unknown>) => {
      if (execution.halted !== undefined) return undefined
      inFlight.settle(step)
      const before = interrupted && checkpoint.load(interrupted)
      const incomplete = sagas.incomplete(Exit.failCause(cause))
      execution.unstarted.delete(step)
      return incomplete === undefined ? (before as Effect.Effect<void> | undefined) : report(incomplete)
    }

    const slots = Context.get(context, OwedSlots)
    if (slots === undefined && execution.mayWork && !inFlight.isPaused && !execution.kept.isActive) return live
    const ready = Effect.flatMap(slots ? Effect.andThen(execution.whenLive, slots) : execution.whenLive, () => {
      inFlight.resume()
      return execution.whenLive
    })
    const guarded = Effect.onExitPrimitive(ready, (exit) =>
      Exit.isSuccess(exit) ? undefined : cutOffEarly(exit.cause),
    )
    return Effect.andThen(guarded, live)
  })
