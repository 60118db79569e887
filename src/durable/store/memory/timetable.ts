// The schedules that are made at run time, in the store in memory.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Order from "effect/Order"
import type { Member } from "../session.ts"
import { dueOf, type StoredSchedule, type Timetable } from "../timetable.ts"
import type { StartScheduled } from "./schedules.ts"

export class MemoryTimetable implements Timetable {
  private readonly schedules = new Map<string, StoredSchedule>()
  /** Opens, and is replaced, whenever one is stored. */
  private changed = Latch.makeUnsafe()
  /** Until there is one, runners have no need to look. */
  private readonly onFirst = new Set<() => void>()

  readonly put: Timetable["put"] = (schedule) =>
    Effect.sync(() => {
      const known = this.schedules.get(schedule.id)
      const keepsTime =
        known?.nextAt === null || (known?.cron === schedule.cron && known.timeZone === schedule.timeZone)
      this.store({ ...schedule, nextAt: keepsTime ? known.nextAt : schedule.nextAt, lastAt: known?.lastAt })
    })

  readonly get: Timetable["get"] = (id) => Effect.sync(() => this.schedules.get(id))

  readonly list: Timetable["list"] = ({ after = "", name }, limit) =>
    Effect.sync(() =>
      [...this.schedules.values()]
        .filter(({ id, run }) => id > after && run.name === (name ?? run.name))
        .sort((a, b) => Order.String(a.id, b.id))
        .slice(0, limit),
    )

  readonly setNext: Timetable["setNext"] = (id, nextAt) =>
    Effect.sync(() => {
      const known = this.schedules.get(id)
      if (known !== undefined) this.store({ ...known, nextAt: nextAt === null ? null : (known.nextAt ?? nextAt) })
      return known !== undefined
    })

  readonly remove: Timetable["remove"] = (id) => Effect.sync(() => this.schedules.delete(id))

  /** Has `begin` called once there is a schedule. Gives the way to withdraw. */
  whenAny(begin: () => void): () => void {
    if (this.schedules.size > 0) begin()
    else this.onFirst.add(begin)
    return () => this.onFirst.delete(begin)
  }

  /** Starts the runs that a runner has the code for, until it is interrupted. */
  keep({ onNewestVersion, versions }: Member, start: StartScheduled): Effect.Effect<never> {
    const isOwn = ({ nextAt, run }: StoredSchedule) =>
      nextAt !== null && versions.some(({ name, version }) => name === run.name && version >= run.version)
    const fire = (schedule: StoredSchedule) =>
      Effect.map(dueOf(schedule, onNewestVersion), ({ next, run }) => {
        if (this.schedules.get(schedule.id) === schedule) start(run, () => this.schedules.set(schedule.id, next))
      })
    const look = Effect.flatMap(Clock.currentTimeMillis, (now): Effect.Effect<unknown> => {
      const own = [...this.schedules.values()].filter(isOwn)
      const due = own.filter(({ nextAt }) => nextAt! <= now)
      if (due.length > 0) return Effect.forEach(due, fire, { discard: true })
      const next = own.reduce((first, { nextAt }) => Math.min(first, nextAt!), Infinity)
      return next === Infinity ? this.changed.await : Effect.timeoutOption(this.changed.await, next - now)
    })
    return Effect.forever(look)
  }

  private store(schedule: StoredSchedule): void {
    const { changed } = this
    this.schedules.set(schedule.id, schedule)
    this.changed = Latch.makeUnsafe()
    changed.openUnsafe()
    for (const begin of this.onFirst) begin()
    this.onFirst.clear()
  }
}
