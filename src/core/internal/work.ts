// What counts as work, and what as a task. Sagas, traces, simulations and durable runs all go by these two.
import type { Frame } from "../kit/frame.ts"

/** See `Step.isWork`. */
export const isWork = ({ plan }: Frame): boolean => plan.atomic || plan.kind === "Effect"

/** See `Step.isTask`. A policy around a plain action, undo or pipeline node does not make it free-form code. */
export const isTask = (step: Frame): boolean => {
  if (step.plan.kind !== "Effect") return step.plan.atomic
  if (step.run.firstRules !== undefined) return step.run.firstRules.isTask(step)
  for (let frame = step; !frame.freeForm && frame.within !== undefined; frame = frame.within) {
    const { traits, wraps } = frame.within.node
    if (traits.isSagaStep || traits.isUndo) return true
    if (traits.isGraph) return frame.nearest((outer) => outer.traits.isSaga) === undefined
    if (wraps === undefined && !traits.isLabel) return false
  }
  return false
}
