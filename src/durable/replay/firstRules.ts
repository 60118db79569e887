// A run that began under rules 1. A rollback renewed the keys of a whole saga, and nodes were known by their kinds, also
// where a user's combinator had one of ours.
import { type Frame, toAscii } from "../../core/kit/frame.ts"
import type { FirstRules } from "../../core/kit/run.ts"

const isSaga = (frame: Frame) => frame.plan.kind === "Saga"

/** For a plain effect. */
const isTask = (step: Frame): boolean => {
  for (let frame = step; !frame.freeForm && frame.within !== undefined; frame = frame.within) {
    const { node, plan } = frame.within
    if (plan.kind === "SagaStep" || plan.kind === "Undo") return true
    if (plan.kind === "Pipeline") return frame.nearest(isSaga) === undefined
    if (node.wraps === undefined && plan.kind !== "Group") return false
  }
  return false
}

export const isRetried = (frame: Frame): boolean =>
  frame.within?.nearest((outer) => outer.plan.kind === "Retry") !== undefined

export interface FirstKeys extends FirstRules {
  readonly keyPath: (frame: Frame) => string
}

/** `restarts` has the key paths of the sagas that were undone and then started afresh, once for each time. */
export const firstKeys = (restarts: ReadonlyArray<string>): FirstKeys => {
  /** How often each saga under a retry has rolled back, by its place. */
  const rollbacks = new Map<string, number>()
  const begun = new WeakMap<Frame, { readonly place: string; readonly rollbacks: number }>()

  const keyPath = (step: Frame) => {
    const sagaDepth = step.nearest(isSaga)?.depth ?? 0
    return step.below(undefined).reduce((path, frame) => {
      const isHedgedSaga = frame.depth <= sagaDepth && frame.within?.plan.kind === "Hedge"
      const before = begun.get(frame)?.rollbacks ?? 0
      return path + frame.segment(isHedgedSaga) + (before > 0 ? `@${before + 1}` : "")
    }, "")
  }

  return {
    keyPath,
    isSagaStep: (frame) => frame.plan.kind === "SagaStep",
    isTask,
    idempotencyKey: (step) => {
      const saga = step.within?.nearest(isSaga)
      const count = restarts.filter((path) => saga?.nearest((frame) => isSaga(frame) && keyPath(frame) === path)).length
      return toAscii(`${step.runId}:${keyPath(step)}${count > 0 ? `@restart${count}` : ""}`)
    },
    began: (saga) => {
      const place = keyPath(saga)
      begun.set(saga, { place, rollbacks: rollbacks.get(place) ?? 0 })
    },
    rolledBack: (saga) => {
      const start = begun.get(saga)
      if (start !== undefined && isRetried(saga)) rollbacks.set(start.place, start.rollbacks + 1)
    },
  }
}
