import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type Frame, isSaga, isUndo } from "../../core/kit/frame.ts"
import type { FrameInterceptor } from "../../core/kit/hooks.ts"
import type { AnyEffect } from "../../core/kit/node.ts"
import { cannotGoOn, hadRolledBack } from "../../core/saga/recording.ts"
import { decision } from "./decisions.ts"
import type { Execution } from "./execution.ts"
import { hasUndo } from "./innerSagas.ts"
import { CurrentTask, markDecisions, type RunningTask } from "./scope.ts"
import { starting } from "./starts.ts"
import { task } from "./tasks.ts"
import { timer } from "./timers.ts"
import type { Visit } from "./visits.ts"
import { repeatsWork } from "./warnings.ts"

/** A replay passes over a finished task, and so would never learn of an undo that the task left with a saga. */
const losesUndo = (step: Frame, task: Frame) =>
  hasUndo(step) &&
  task.nearest(isSaga) !== undefined &&
  step.nearest((frame) => frame === task || isUndo(frame)) === task &&
  task.nearest(isUndo) === undefined

const insideTask = ({ sagas, step: task }: RunningTask, step: Frame, effect: AnyEffect): AnyEffect => {
  if (!losesUndo(step, task)) return sagas.around(effect, step)
  return Effect.die(
    new Error(
      `Saga.step "${step.path}" is inside the task "${task.path}" and its saga is outside, so a durable run would lose its undo. Make "${task.plan.name}" a Workflow.make`,
    ),
  )
}

/** A task of a run that the code has started under an id of its own. */
const inOtherRun = (execution: Execution, step: Frame, effect: AnyEffect): AnyEffect => {
  const problem = `the task "${step.route}" is under Workflow.execute with a runId, where it is not recorded and would run again on each replay. Leave the runId out, or put the whole call in a Task.make`
  if (execution.rules.refusesOtherRuns) return execution.stuck(problem)
  execution.warnings.once(`In a durable run, ${problem}`)
  return effect
}

/** The place that free-form code gave the step, if it is the outermost of the nodes that stand there. */
const freePlace = ({ parent, step }: Visit): Frame | undefined => {
  const place = step.nearest((frame) => !frame.continuesParent)!
  return place.freeForm && parent!.step.depth < place.depth ? place : undefined
}

/** The wrapper was interrupted before it let its step in. A bulkhead, say, which on a replay might have room. */
const wasHeldBack = ({ history }: Execution, wrapper: Frame) =>
  history.find("Interrupted", wrapper.id, wrapper) !== undefined

/** The saga around `step` that can only fail, if `step` would be new work in it and no undo. */
const doomedSaga = ({ history }: Execution, step: Frame): Frame | undefined => {
  if (step.run.rolledBack === undefined || !(step.isTask || step.traits.waits)) return undefined
  const saga = step.nearest((frame) => hadRolledBack(frame) || isUndo(frame))
  return saga?.traits.isSaga && !history.hasMoreOf(step) ? saga : undefined
}

const plainEffect = ({ warnings }: Execution, step: Frame, effect: AnyEffect): AnyEffect => {
  if (!repeatsWork(step)) return effect
  warnings.plainEffectBegan(step)
  return Effect.onExitPrimitive(effect, (exit) => {
    warnings.plainEffectEnded(step, exit)
    return undefined
  })
}

const visiting = (execution: Execution, step: Frame, work: AnyEffect): AnyEffect => {
  const visit = execution.visits.enter(step)
  const parent = visit.parent!
  const place = freePlace(visit)
  const name = place && `${place.within!.path}/${place.plan.name}`
  const rival = name === undefined ? undefined : parent.started?.get(name)
  if (name !== undefined) {
    parent.started ??= new Map()
    parent.started.set(name, place!)
    parent.handled = parent.failed?.length ?? 0
  }

  let run = work
  if (rival !== undefined) {
    run = execution.stuck(
      `"${rival.path}" and "${step.path}" run at the same time under one name, so only timing tells them apart. Give each its own name, or use Workflow.parallel or Workflow.forEach`,
    )
  } else if (!execution.isLive && parent.step.node.wraps && wasHeldBack(execution, parent.step)) {
    run = Effect.andThen(execution.whenLive, work)
  }

  return Effect.onExitPrimitive(run, (exit) => {
    execution.visits.leave(visit, Exit.isFailure(exit) ? exit.cause : undefined)
    if (name !== undefined) parent.started!.delete(name)
    if (Exit.isSuccess(exit)) return undefined
    if (!execution.isLive && Cause.hasInterrupts(exit.cause)) execution.cutShort.push(`${step.path}/`)
    const heldBack = step.node.wraps !== undefined && !visit.hasChildren && Cause.hasInterruptsOnly(exit.cause)
    if (heldBack && !step.isWaitingToStart && !wasHeldBack(execution, step)) {
      execution.note(step, { kind: "Interrupted", step: step.id, data: { path: step.path } })
    }
    return undefined
  })
}

/** Records the nodes of one execution. `outside` has the services that it replaces for the code between tasks. */
export const makeInterceptor = (execution: Execution, outside: Context.Context<never>): FrameInterceptor => {
  const { run } = execution.root

  const around = (effect: AnyEffect, step: Frame) =>
    Effect.contextWith((context: Context.Context<never>) => {
      const within = Context.get(context, CurrentTask)
      if (within !== undefined) return step.run === run ? insideTask(within, step, effect) : effect
      if (step.run !== run) return step.isTask ? inOtherRun(execution, step, effect) : effect
      const saga = doomedSaga(execution, step)
      const own = saga === undefined ? effect : Effect.andThen(execution.whenLive, Effect.failCause(cannotGoOn(saga)))
      const recorded = step.isTask ? task(execution, outside, own, step) : own
      const isPlain = recorded === effect && step.isWork
      const work = isPlain ? plainEffect(execution, step, effect) : starting(execution, step, step.id, recorded)
      return visiting(execution, step, work)
    })

  const betweenTasks = <T>(effect: T, step: Frame, recorded: (context: Context.Context<never>) => AnyEffect) =>
    Effect.contextWith((context: Context.Context<never>) =>
      step.run === run && Context.get(context, CurrentTask) === undefined ? recorded(context) : (effect as AnyEffect),
    ) as T

  return {
    // Outermost, so that no other interceptor sees a finished task again, and the faults that they inject are recorded.
    order: -1_000_000,
    around: (effect, step) => around(effect, step) as typeof effect,
    decide: (effect, step, key) =>
      betweenTasks(effect, step, () =>
        starting(execution, step, `${step.id} ${key}`, decision(execution, effect, step, key)),
      ),
    sleep: (effect, wait) =>
      betweenTasks(effect, wait.step, (context) => {
        markDecisions(context)
        return timer(execution, wait)
      }),
    isPausing: () => execution.halted !== undefined,
  }
}
