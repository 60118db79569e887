// Where in a durable run a fiber is: in a task, in a decision, or in the code between them.
import * as Context from "effect/Context"
import type { Frame } from "../../core/kit/frame.ts"
import { CurrentDecision } from "./currentDecision.ts"
import { CurrentExecution } from "./execution.ts"
import type { InnerSagas } from "./innerSagas.ts"
import type { JointRecord } from "./jointRecord.ts"

export interface RunningTask {
  readonly step: Frame
  readonly sagas: InnerSagas
  readonly joint: JointRecord
}

/** Nothing inside a task is an event. */
export const CurrentTask = Context.Reference<RunningTask | undefined>("effect-flows/durable/CurrentTask", {
  defaultValue: () => undefined,
})

/** In the code of a durable run that runs again on each replay. */
export const isBetweenTasks = (context: Context.Context<never>): boolean =>
  Context.getOrUndefined(context, CurrentExecution) !== undefined && Context.get(context, CurrentTask) === undefined

/** Tells the decisions around the caller that they hold something recorded. */
export const markDecisions = (context: Context.Context<never>): void => {
  for (let at = Context.get(context, CurrentDecision); at?.hasSteps === false; at = at.outer) at.hasSteps = true
}

/** In a condition, a selector or the like, which a replay as a rule does not run. The choice of a hedge is a whole race. */
export const isChoosing = (context: Context.Context<never>): boolean => {
  const decision = Context.get(context, CurrentDecision)
  return decision !== undefined && !decision.step.traits.races
}
