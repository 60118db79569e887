import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Frame } from "../../core/kit/frame.ts"
import type { AnyEffect } from "../../core/kit/node.ts"
import { Checkpoint } from "./checkpoint.ts"
import { CurrentDecision, type Decision } from "./currentDecision.ts"
import type { Execution } from "./execution.ts"

/**
 * A guard must not take a slot or a permit ahead of the steps that are still being replayed. Any other choice may have
 * had a step in flight, which the replay has to come to, unless it will go no further than the record.
 */
const waitsForLive = ({ history, isLive, setting }: Execution, step: Frame): boolean => {
  const isGuard = step.node.wraps !== undefined && !step.traits.races
  return !isLive && (isGuard || setting.onlyReplays === true) && !history.hasMoreOf(step)
}

/** Makes a choice once. The steps inside it are recorded as any others are, so a replay goes through them again. */
export const decision = (execution: Execution, effect: AnyEffect, step: Frame, key: string): AnyEffect =>
  Effect.contextWith((context: Context.Context<never>) => {
    const id = `${step.id} ${key}`
    const checkpoint = new Checkpoint(execution, step, id, context)
    const entry = execution.history.find("Decision", id, step)
    if (entry !== undefined && !entry.data.hasSteps) return checkpoint.replay(entry)

    const startedAt = execution.now()
    const current: Decision = { step, outer: Context.get(context, CurrentDecision), hasSteps: false }
    const inside = Context.add(checkpoint.watching(context), CurrentDecision, current)
    const choose = Effect.exit(Effect.setContext(effect as Effect.Effect<unknown, unknown>, inside))
    if (entry !== undefined) return Effect.flatMap(choose, () => checkpoint.replay(entry))

    const chosen = waitsForLive(execution, step) ? Effect.andThen(execution.whenLive, choose) : choose
    return Effect.flatMap(Effect.tap(chosen, execution.whenLive), (exit) => {
      const { copy, data } = checkpoint.save(exit, { label: key, hasSteps: current.hasSteps || undefined })
      return Effect.andThen(execution.record(step, { kind: "Decision", step: id, data, startedAt }), copy)
    })
  })
