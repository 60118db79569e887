// The schedules of a runner on the store in memory.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import { cronText, dueAt, nextTime } from "../schedules.ts"
import type { Schedule } from "../session.ts"
import type { NewRun } from "../store.ts"

/** See `Tables.startScheduled`. */
export type StartScheduled = (run: NewRun | undefined, advance: () => void) => void

/** One workflow's schedule. */
export interface Timetable {
  /** The schedules that live runners have for the workflow, in the order of their joining. */
  readonly offers: Set<Schedule>
  /** Opens, and is replaced, whenever those change. */
  changed: Latch.Latch
  cron: string
  next: number
  /** The last time that it has had, under any cron. */
  last: number
}

const announce = (timetable: Timetable) => {
  const { changed } = timetable
  timetable.changed = Latch.makeUnsafe()
  changed.openUnsafe()
}

/** Starts the schedule's runs whenever it is the one in force, until it is interrupted. */
export const keepSchedule = Effect.fnUntraced(function* (
  timetables: Map<string, Timetable>,
  schedule: Schedule,
  start: StartScheduled,
) {
  const timetable = timetables.get(schedule.name) ?? {
    offers: new Set(),
    changed: Latch.makeUnsafe(),
    cron: "",
    next: 0,
    last: -Infinity,
  }
  timetables.set(schedule.name, timetable)
  const offer = { ...schedule }
  timetable.offers.add(offer)
  announce(timetable)
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      timetable.offers.delete(offer)
      announce(timetable)
    }),
  )
  while (true) {
    const now = yield* Clock.currentTimeMillis
    const inForce = [...timetable.offers].reduce((best, other) => (other.version >= best.version ? other : best))
    if (inForce !== offer) {
      yield* timetable.changed.await
    } else if (timetable.cron !== cronText(schedule.cron)) {
      timetable.cron = cronText(schedule.cron)
      timetable.next = nextTime(schedule.cron, Math.max(now, timetable.last))
    } else if (timetable.next > now) {
      yield* Effect.timeoutOption(timetable.changed.await, timetable.next - now)
    } else {
      const { cron, next: time } = timetable
      const { next, run } = yield* dueAt(schedule, time)
      if (timetable.cron === cron && timetable.next === time)
        start(run, () => Object.assign(timetable, { next, last: time }))
    }
  }
}, Effect.scoped)
