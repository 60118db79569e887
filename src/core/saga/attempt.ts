// Runs a step's action once, and enters what came of it in the saga's ledger.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { isUncertain } from "../kit/doubt.ts"
import { afterChild } from "../kit/fibers.ts"
import { type Frame, isSagaStep } from "../kit/frame.ts"
import * as Node from "../kit/node.ts"
import type { AnyEffect } from "../kit/node.ts"
import { isPausing } from "../kit/seam.ts"
import { isCutOff, type Tests } from "./findings.ts"
import { keyOfStep, type StepKey, takeKey } from "./keys.ts"
import { CurrentLedger, type Entry, type Failure, type Ledger } from "./ledger.ts"
import type { AnyStepOptions } from "./options.ts"
import { undoStraggler } from "./rollback.ts"
import { undoWith } from "./undo.ts"

/** What all the runs of one `Saga.step` share. */
export interface Action extends Tests {
  readonly node: Node.Node
  readonly options: AnyStepOptions
  /** The whole action is a durable child, which can be asked to stop and then still says how it ended. */
  readonly isChild: boolean
}

/** By saga step: the way to ask its child to stop. */
export const stoppers = new WeakMap<Frame, () => void>()

const askingToStop =
  (frame: Frame, restore: <A>(effect: Effect.Effect<A>) => Effect.Effect<A>) =>
  (action: Fiber.Fiber<unknown, unknown>) =>
    Effect.catchCause(restore(Fiber.await(action)), () => {
      if (!isPausing(frame)) stoppers.get(frame.nearest(isSagaStep)!)?.()
      return Fiber.await(action)
    })

class Attempt {
  readonly saga: Ledger
  readonly context: Context.Context<never>
  private readonly frame: Frame
  private readonly key: StepKey
  private readonly options: AnyStepOptions

  constructor(frame: Frame, saga: Ledger, context: Context.Context<never>, action: Action) {
    this.frame = frame
    this.saga = saga
    this.context = context
    this.options = action.options
    const step = frame.nearest(isSagaStep)!
    this.key = keyOfStep(step) ?? takeKey(step, saga, action)
    step.key = this.key
    this.key.mayHaveActed++
    // The step around this one cannot tell from its own error whether this one stands.
    const around = step.within?.witness && keyOfStep(step.within.nearest(isSagaStep))
    if (around !== undefined) around.mayHaveActed++
    frame.witness = frame.run.firstRules === undefined ? this.key.findings : undefined
    saga.latest = frame
  }

  /** Gives the entry of an action that succeeded, if it needs one. */
  record(exit: Exit.Exit<unknown, unknown>): Entry | undefined {
    const { findings } = this.key
    findings.attemptEnded(this.frame, exit)
    const { hasWritten } = findings
    findings.hasWritten = false
    // An action that wrote and then failed has done a part of its work, and has no result for `compensate`.
    const isHalfDone = hasWritten && this.options.compensateUnfinished !== undefined
    const doubt = exit._tag === "Failure" && (isHalfDone || this.isUnknown(exit.cause)) ? exit.cause : findings.doubt
    const hasActed = exit._tag === "Success" && (this.frame.skipReason === undefined || findings.hasActed)
    if (doubt !== undefined) this.recordDoubt(doubt, hasActed)
    if (hasActed) return this.recordSuccess(exit.value)
    const wasCutOff = findings.wasCutOff || (exit._tag === "Failure" && isCutOff(exit.cause))
    if (doubt === undefined && !wasCutOff && !hasWritten) this.key.mayHaveActed--
    return undefined
  }

  private isUnknown(cause: Cause.Cause<unknown>): boolean {
    const saysSo = this.frame.run.firstRules === undefined ? isUncertain : Cause.isTimeoutError
    return cause.reasons.some((reason) =>
      reason._tag === "Fail"
        ? saysSo(reason.error) || this.key.findings.userSaysUncertain(reason.error)
        : this.options.compensateUnfinished !== undefined,
    )
  }

  private recordDoubt(doubt: Cause.Cause<unknown>, besideSuccess: boolean): void {
    const { context, frame, key, options } = this
    const { compensateUnfinished: unfinished } = options
    const build = (failure: Failure) => (Effect.isEffect(unfinished) ? unfinished : unfinished!(failure))
    const suffix = besideSuccess ? "@undo-unfinished" : undefined
    this.saga.current.record(frame, key, unfinished && undoWith(frame, key, context, options, build, suffix), doubt)
  }

  private recordSuccess(value: unknown): Entry | undefined {
    const { context, frame, key, options } = this
    const { compensate, compensateUnfinished } = options
    const ledger = this.saga.current
    if (compensate === undefined) {
      const maySettleDoubt = compensateUnfinished !== undefined || ledger.hasDoubts || frame.repeater !== undefined
      return maySettleDoubt ? ledger.record(frame, key, undefined) : undefined
    }
    const build = (failure: Failure) => (Effect.isEffect(compensate) ? compensate : compensate(value, failure))
    return ledger.record(frame, key, undoWith(frame, key, context, options, build))
  }
}

/** For use while the step's fiber is running. */
const inSaga = (frame: Frame, action: Action, run: (attempt: Attempt) => AnyEffect): AnyEffect => {
  const { context } = Fiber.getCurrent()!
  const saga = Context.getOrUndefined(context, CurrentLedger)
  if (saga === undefined || saga.current.end !== undefined) {
    const when = saga ? "after its saga had ended" : "outside any saga"
    return Effect.die(new Error(`Saga.step "${frame.path}" ran ${when}`))
  }
  return run(new Attempt(frame, saga, context, action))
}

/** Runs the action once, and lets an interruption stop it. */
export const attemptOnce = (frame: Frame, action: Action): AnyEffect =>
  inSaga(frame, action, (attempt) =>
    Effect.onExitPrimitive(Node.runChild(frame, action.node, 0), (exit) => {
      attempt.record(exit)
      return undoStraggler(attempt.saga.current, frame)
    }),
  )

/** Runs the action once, to its end. On a child fiber, because an uninterruptible action could not cancel its own parallel work. */
export const attemptShielded = (frame: Frame, action: Action): AnyEffect =>
  Effect.uninterruptibleMask((restore) =>
    inSaga(frame, action, (attempt) =>
      afterChild(
        attempt.context,
        Node.runAlone(frame, action.node),
        (exit, waited) => {
          const entry = attempt.record(exit)
          const straggler = undoStraggler(attempt.saga.current, frame)
          if (straggler !== undefined || !waited) return straggler ?? exit
          const interrupted = (interruption: Cause.Cause<never>) => {
            // As everywhere in Effect, a defect outlasts an interruption and a typed error does not.
            const defects = exit._tag === "Failure" ? exit.cause.reasons.filter(Cause.isDieReason) : []
            if (entry !== undefined) {
              entry.unheard = interruption
              attempt.saga.current.hasDoubts = true
            }
            return Effect.failCause(Cause.fromReasons([...defects, ...interruption.reasons]))
          }
          return Effect.matchCauseEffect(restore(Effect.void), { onSuccess: () => exit, onFailure: interrupted })
        },
        action.isChild ? askingToStop(frame, restore) : undefined,
      ),
    ),
  )
