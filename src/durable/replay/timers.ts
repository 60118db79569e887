import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { FrameWait } from "../../core/kit/hooks.ts"
import type { Execution } from "./execution.ts"

const latestTime = 8.64e15

/** A delay, a backoff or a deadline. When it is due is recorded, so it outlasts the runner. */
export const timer = (execution: Execution, { duration, key, purpose, step }: FrameWait): Effect.Effect<void> => {
  const id = `${step.id} ${key}`
  const set = execution.history.find("Timer", id, step)
  const woke = execution.history.find("Woke", id, step)
  if (woke !== undefined) return execution.replay(step, woke)
  const { path } = step
  const startedAt = set?.startedAt ?? execution.now()
  const at = set?.data.at ?? Math.min(Math.ceil(startedAt + Duration.toMillis(duration)), latestTime)
  const deadline = purpose === "deadline" || undefined
  if (set === undefined) {
    execution.note(step, { kind: "Timer", step: id, data: { path, label: key, at, deadline }, startedAt })
  }
  return Effect.flatMap(execution.wait({ path, at }), () => {
    const { claim, onTimer } = execution.setting
    onTimer?.(claim, execution.now() - at)
    return execution.record(step, { kind: "Woke", step: id, data: { path, label: key, deadline }, startedAt })
  })
}
