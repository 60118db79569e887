// The contract for schedules that are made at run time. Those in a workflow's code are in `session.ts`.
import * as Clock from "effect/Clock"
import * as Cron from "effect/Cron"
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import type { StorageError } from "../record/errors.ts"
import { currentRules } from "../record/rules.ts"
import { longestDelay, nextTime } from "./schedules.ts"
import type { NewRun, RunTemplate } from "./store.ts"

export interface StoredSchedule {
  readonly id: string
  readonly cron: string
  readonly timeZone: string
  /** None while it is paused. */
  readonly nextAt: number | null
  /** The last time that it has had. A client whose clock is behind may set `nextAt` back, and that run may be purged. */
  readonly lastAt?: number | undefined
  /** What it starts. */
  readonly run: RunTemplate
}

export interface Timetable {
  /** Of a schedule with this id, it keeps a pause, `lastAt`, and the next time if the cron and the zone are the same. */
  readonly put: (schedule: StoredSchedule) => Effect.Effect<void, StorageError>
  readonly get: (id: string) => Effect.Effect<StoredSchedule | undefined, StorageError>
  /** In the order of their ids. */
  readonly list: (
    filter: { readonly name?: string | undefined; readonly after?: string | undefined },
    limit: number,
  ) => Effect.Effect<ReadonlyArray<StoredSchedule>, StorageError>
  /** Pauses a schedule or, with a time, resumes one that is paused. False if there is none. */
  readonly setNext: (id: string, nextAt: number | null) => Effect.Effect<boolean, StorageError>
  readonly remove: (id: string) => Effect.Effect<boolean, StorageError>
}

/** What a schedule starts, on the newest version of a runner. It is called at least once for each time. */
export type OnNewestVersion = (run: RunTemplate, runId: string) => Effect.Effect<RunTemplate>

export const cronOf = ({ cron, timeZone }: Pick<StoredSchedule, "cron" | "timeZone">): Cron.Cron =>
  Cron.parseUnsafe(cron, timeZone)

export const scheduledRunId = ({ id, run }: StoredSchedule, time: number): string =>
  `${run.name}:${id}:${DateTime.formatIso(DateTime.makeUnsafe(time))}`

/**
 * For a schedule whose time has come: the run to start, unless it is too late for that, and the schedule as it is to be from
 * then on. The store commits both or, if the schedule has changed meanwhile, neither.
 */
export const dueOf = Effect.fnUntraced(function* (
  schedule: StoredSchedule,
  onNewestVersion: OnNewestVersion,
): Effect.fn.Return<{ readonly run: NewRun | undefined; readonly next: StoredSchedule }> {
  const time = schedule.nextAt!
  const { lastAt = -Infinity } = schedule
  if (time <= lastAt) return { run: undefined, next: { ...schedule, nextAt: nextTime(cronOf(schedule), lastAt) } }
  const now = Math.max(yield* Clock.currentTimeMillis, time)
  const next = { ...schedule, nextAt: nextTime(cronOf(schedule), now), lastAt: time }
  if (now - time > longestDelay) return { run: undefined, next }
  const id = scheduledRunId(schedule, time)
  const template = yield* onNewestVersion(schedule.run, id)
  return { run: { ...template, id, rules: currentRules, createdAt: now }, next: { ...next, run: template } }
})
