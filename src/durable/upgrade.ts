import * as Effect from "effect/Effect"
import * as Check from "../core/kit/options.ts"
import { type Any, TypeId } from "./definition.ts"
import { placeToJoin } from "./joinQueue.ts"
import { type RunNotFound, type StorageError, UpgradeRefused } from "./record/errors.ts"
import { replayProblem } from "./replay/verify.ts"
import { onRun } from "./store/lookup.ts"
import type { Runs, Store } from "./store/store.ts"

/** How often a run may change while it is being replayed, before it counts as running. */
const mostTries = 3

/**
 * Moves a run that is not running to a newer version of its workflow, if its record replays there. From then on it needs
 * a runner of that version, and a slot if that has a queue. A run that is on this version already is left as it is.
 */
export const upgrade = <R>(
  runId: string,
  workflow: Any<R>,
): Effect.Effect<void, UpgradeRefused | RunNotFound | StorageError, Runs | R> => {
  if (!workflow?.[TypeId] || workflow[TypeId].standalone) {
    Check.invalid("Runs.upgrade", "workflow", "a result of Durable.make", workflow)
  }
  const { name, version } = workflow
  const refuse = (problem: string) => new UpgradeRefused({ runId, problem })
  const move = Effect.fnUntraced(function* (store: Store) {
    for (let tries = 0; tries < mostTries; tries++) {
      // First, so that the move fails if anything that is read later changes.
      const { epoch } = yield* store.history(runId)
      const run = yield* store.get(runId)
      if (run.name === name && run.version === version) return
      if (run.name === name && run.version > version)
        return yield* refuse(`it is on version ${run.version}, which is newer`)
      if (["Running", "Success", "Cancelled"].includes(run.status)) return yield* refuse(`its status is ${run.status}`)
      const problem = yield* replayProblem(store, workflow, runId)
      if (problem !== undefined) return yield* refuse(problem)
      const joining = run.queueKey === null ? placeToJoin(store, workflow, run) : Effect.undefined
      const place = yield* Effect.catchTag(joining, "InvalidValue", ({ message }) => refuse(message))
      if (yield* store.upgrade({ id: runId, epoch, name, version }, place)) return
    }
    return yield* refuse("a runner keeps taking it")
  })
  return onRun(runId, move)
}
