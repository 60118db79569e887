import * as Context from "effect/Context"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import { ParentSpan } from "effect/Tracer"
import { type Any, TypeId } from "../definition.ts"
import { invalidValue, restore, type Stored } from "../record/outcome.ts"
import { prepareRun, templateOf } from "../start.ts"
import type { Schedule } from "../store/session.ts"
import type { RunTemplate } from "../store/store.ts"
import type { OnNewestVersion } from "../store/timetable.ts"

/** The schedules of the newest version of each workflow. */
export const schedulesOf = (workflows: ReadonlyArray<Any>): Array<Schedule> =>
  workflows.flatMap((workflow) => {
    const { schedule } = workflow[TypeId]
    const { name, version } = workflow
    if (schedule === undefined || workflows.some((other) => other.name === name && other.version > version)) return []
    const runFor = (time: DateTime.Utc) =>
      Effect.suspend(() =>
        prepareRun(workflow, schedule.input(time), () => `${name}:${DateTime.formatIso(time)}`),
      ).pipe(
        // Each run has a trace of its own, and not that in which the runner was started.
        Effect.updateContext((context: Context.Context<never>) => Context.omit(ParentSpan)(context)),
        Effect.orDie,
        Effect.catchDefect((defect) => Effect.as(Effect.logWarning(defect), undefined)),
      )
    return [{ name, version, cron: schedule.cron, runFor }]
  })

const onVersion = (workflow: Any, run: RunTemplate) => {
  const { classes, input } = workflow[TypeId]
  const value = Effect.try({
    try: () => restore(JSON.parse(run.input) as Stored, input, classes),
    catch: (problem) => invalidValue(`its input on version ${workflow.version}`, problem),
  })
  return Effect.flatMap(value, (given) => templateOf(workflow, given))
}

/** On the newest version. If the input does not fit there, on the one that the schedule has, where `Runs.get` shows it. */
export const onNewestOf =
  (newest: ReadonlyMap<string, Any>): OnNewestVersion =>
  (stored, runId) =>
    Effect.catch(onVersion(newest.get(stored.name)!, stored), ({ message }) =>
      Effect.as(
        Effect.logWarning(`Run ${JSON.stringify(runId)} starts on version ${stored.version}. ${message}`),
        stored,
      ),
    )
