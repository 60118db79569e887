// A task is recorded as a whole, so a saga inside it forgets what it has done when its runner stops. So a note comes
// before the work of each step that has an undo, and before each undo. What the next try does not do again is reported.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { blame, isIncompleteRollback } from "../../core/kit/failure.ts"
import { type Frame, isSaga, type Key } from "../../core/kit/frame.ts"
import { onLibrary } from "../../core/kit/idle.ts"
import type { AnyEffect } from "../../core/kit/node.ts"
import { RollbackIncomplete } from "../../core/Saga.ts"
import { recallKeys } from "../../core/saga/recording.ts"
import type { Data, Entry, InnerWork } from "../record/entries.ts"
import type { Execution } from "./execution.ts"

type AnyExit = Exit.Exit<unknown, unknown>

export const hasUndo = ({ plan, traits }: Frame): boolean => traits.isSagaStep && plan.children.length > 1

const isWholeAction = (node: Frame, step: Frame) => node.node.wraps === undefined && node.keyPath === step.keyPath

/** The saga steps inside one try of one task. */
export class InnerSagas {
  /** What an earlier try began, and this one has not done again. */
  private readonly open: Map<string, InnerWork> | undefined
  /** What this try has begun and not undone. */
  private standing: Map<string, InnerWork> | undefined
  private steps: Set<Frame> | undefined
  private readonly execution: Execution
  private readonly task: Frame

  /** The notes before `interrupted` are those of a try that rolled back by itself. */
  constructor(execution: Execution, task: Frame, interrupted: Entry | undefined) {
    const { history } = execution
    this.execution = execution
    this.task = task
    if (history.find("Inner", task.id, task) === undefined) return
    const notes = history.entries.filter(({ kind, step }) => kind === "Inner" && step === task.id)
    const later = notes.filter(({ seq }) => seq > (interrupted?.seq ?? 0))
    this.open = new Map(later.map(({ data }) => [data.inner!.keyPath, data.inner!]))
  }

  /** An earlier try was rolling back. The same keys again could be answered with "done" for what has been undone. */
  get wasRollingBack(): boolean {
    return this.open !== undefined && Array.from(this.open.values()).some(({ isUndo }) => isUndo)
  }

  /** For a try after a crash. The steps that have no undo leave no note, so any of them may have acted. */
  keepKeys(): void {
    if (this.execution.rules.sagasSeeInsideSteps) recallKeys(this.task.run, [], [`${this.task.keyPath}/`])
  }

  /** The key paths that a later try must not use, and those that it must keep. */
  keys(exit: AnyExit): Pick<Data, "spent" | "standing"> {
    const { steps, task } = this
    if (steps === undefined) return {}
    const pathsOf = (test: (key: Key) => boolean) => {
      const paths = [...steps].filter(({ key }) => test(key!)).map(({ keyPath }) => keyPath)
      return paths.length === 0 ? undefined : paths
    }
    const mayRunAgain = Exit.isFailure(exit) || task.repeater !== undefined || task.nearest(isSaga) !== undefined
    return { spent: pathsOf((key) => key.isSpent), standing: mayRunAgain ? pathsOf((key) => key.stands) : undefined }
  }

  /** Runs a node inside the task. */
  around(effect: AnyEffect, node: Frame): AnyEffect {
    const { execution, task } = this
    const { isUndo } = node.traits
    if (!execution.rules.sagasSeeInsideSteps) return effect
    const step = node.within!.nearest((frame) => frame === task || frame.traits.isSagaStep || frame.traits.isUndo)
    const saga = step?.nearest((frame) => frame === task || isSaga(frame))
    if (step?.key === undefined || saga === undefined || saga === task) return effect
    // The action as a whole counts too, since its own code may act.
    if (!isUndo && !node.isWork && !isWholeAction(node, step)) return effect
    this.steps ??= new Set()
    this.steps.add(step)
    if (!hasUndo(step)) return effect

    const { idempotencyKey, path, plan } = step
    const { keyPath } = node
    const inner = { saga: saga.path, name: plan.name, step: path, idempotencyKey, keyPath, isUndo }
    this.standing ??= new Map()
    const { standing } = this
    const noted = Effect.callback<void>((resume) => {
      const done = () => resume(execution.halted === undefined ? Effect.void : Effect.interrupt)
      execution.note(task, { kind: "Inner", step: task.id, data: { inner } }, done)
    }, onLibrary)
    const succeeded = () => (isUndo ? standing.delete(idempotencyKey) : this.open?.delete(keyPath))
    standing.set(idempotencyKey, inner)
    return Effect.tap(Effect.andThen(noted, effect), Effect.sync(succeeded))
  }

  /** How the task ends, if it would end with `exit` and that leaves work of an earlier try unaccounted for. */
  incomplete(exit: AnyExit): Cause.Cause<unknown> | undefined {
    if (this.open === undefined || this.open.size === 0) return undefined
    // The result of this try is dropped, so what stands of it has to be named too.
    const all = [...this.open.values(), ...(this.standing?.values() ?? [])]
    const steps = [...new Map(all.map((work) => [work.idempotencyKey, work])).values()]
    const cause = Exit.isFailure(exit) ? exit.cause : Cause.interrupt()
    const own = cause.reasons.filter(isIncompleteRollback)
    const uncertain = steps.map(({ idempotencyKey, name, step }) => ({ name, step, idempotencyKey }))
    const error = new RollbackIncomplete({ saga: steps[0]!.saga, cause, failedUndos: [], uncertain })
    return blame(Cause.fromReasons([...Cause.fail(error).reasons, ...own]), this.task.path)
  }
}
