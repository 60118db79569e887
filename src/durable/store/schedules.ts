// What both stores do with a schedule.
import * as Clock from "effect/Clock"
import * as Cron from "effect/Cron"
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Schedule } from "./session.ts"

/** A time that passed while no runner was up is made up for, unless it is older than this. */
export const longestDelay = Duration.toMillis(Duration.days(1))

/** The same for two crons that have the same times. It is stored. */
export const cronText = (cron: Cron.Cron): string => {
  const zone = Option.match(cron.tz, { onNone: () => "local", onSome: DateTime.zoneToString })
  // Whether a day must match both as a day of the month and of the week. Effect leaves it out of the type and the text.
  const days = (cron as { readonly and?: boolean }).and ? "and" : "or"
  return `${Cron.format(cron, { includeSeconds: true })} ${days} ${cron.onDstOverlap} ${zone}`
}

/** A cron for every hour of the day goes on through the hour that repeats. One for a set hour has its time once. */
export const nextTime = (cron: Cron.Cron, after: number): number => {
  const isEveryHour = cron.hours.size % 24 === 0
  const steady = isEveryHour ? Cron.make({ ...cron, tz: Option.getOrUndefined(cron.tz), onDstOverlap: "both" }) : cron
  return Cron.next(steady, after).getTime()
}

/** For a time that has come: the run to start, unless it is too late for that, and the next time. */
export const dueAt = Effect.fnUntraced(function* (schedule: Schedule, time: number) {
  const now = Math.max(yield* Clock.currentTimeMillis, time)
  const run = now - time <= longestDelay ? yield* schedule.runFor(DateTime.makeUnsafe(time)) : undefined
  return { run, next: nextTime(schedule.cron, now) }
})
