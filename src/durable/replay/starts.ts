// A replay has to come to each step that had begun before it delivers what interrupted that step, or it misses an undo
// or leaves a record unread. After a wait that is not recorded it might not, so there the start is an event of its own.
import * as Effect from "effect/Effect"
import { type Frame, isSaga } from "../../core/kit/frame.ts"
import type { AnyEffect } from "../../core/kit/node.ts"
import type { Execution } from "./execution.ts"

const after = (start: Effect.Effect<void>, step: Frame, work: AnyEffect): AnyEffect => {
  step.isWaitingToStart = true
  return Effect.flatMap(start, () => {
    step.isWaitingToStart = false
    return work
  })
}

/** The attempts of a hedged saga share their keys out in the order of starting, which a wait must not change. */
const takesRivalKey = ({ rules }: Execution, step: Frame) =>
  step.traits.isSagaStep && rules.ordersHedgedSteps && step.nearest(isSaga)?.nearest(({ traits }) => traits.races)

/** Runs `work`, which is the step or the decision with this `id`, at a point that every replay comes to in time. */
export const starting = (execution: Execution, step: Frame, id: string, work: AnyEffect): AnyEffect => {
  const { activity, history } = execution
  const entry = history.find("Start", id, step)
  if (entry !== undefined) return after(execution.replay(step, entry), step, work)
  if (!takesRivalKey(execution, step)) {
    if (activity.followsEvent) return work
    // The wait before it is new in this replay, since the step has a record and no start.
    if (!execution.isLive && history.hasMoreOf(step)) return work
  }
  // It had not begun when the record ended, so it must not begin before the replay gets there.
  const start = execution.record(step, { kind: "Start", step: id, data: { path: step.path } })
  return after(execution.isLive ? start : Effect.andThen(execution.whenLive, start), step, work)
}
