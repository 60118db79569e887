// A runner's session with the store in memory.
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import { Scheduler } from "effect/Scheduler"
import * as Struct from "effect/Struct"
import type { Claim, Release, Standing } from "../journal.ts"
import { type Holder, laneOf, type Member, type Session, standaloneLane } from "../session.ts"
import { keepSchedule } from "./schedules.ts"
import { announceEnd, claimOf, endedOf, entriesOf, type Row } from "./row.ts"
import type { Commit, Tables } from "./tables.ts"

export const join = Effect.fnUntraced(function* (tables: Tables, member: Member) {
  const { name: runner, standalone } = member
  const clock = yield* Clock.Clock
  const dispatcher = (yield* Scheduler).makeDispatcher()
  const served = member.versions.map(({ name, version }) => `${name}:${version}`)
  if (standalone !== "none") served.push(standaloneLane)
  const lanes = new Map(served.map((lane) => [lane, { lane, load: 0, turn: 0 }]))
  let turns = 0
  /** Each with its crashes as they were at the claim. */
  const held = new Map<Row, number>()
  const schedules: Array<Fiber.Fiber<never>> = []
  /** Until when each run that was given back is left to others. */
  const paused = new Map<Row, number>()
  const changed = Latch.makeUnsafe()
  let isNudged = false
  let isGone = false
  const isLost = () => isGone

  const nudge = () => {
    if (isNudged) return
    isNudged = true
    // Not at once: the change is still being made.
    dispatcher.scheduleTask(() => {
      isNudged = false
      changed.openUnsafe()
    }, 0)
  }

  const leave = (hasCrashed: boolean) => {
    if (isGone) return
    isGone = true
    tables.runners.delete(runner)
    for (const [id, owner] of tables.reserved) if (owner === runner) tables.reserved.delete(id)
    for (const schedule of schedules) schedule.interruptUnsafe()
    for (const [row, crashes] of held) {
      row.holder?.notify()
      if (hasCrashed) tables.recover(row)
      else tables.release(row, { status: "Pending" }, crashes)
    }
    tables.nudge()
  }

  /** Whether this runner has its reservation, after taking it if it is free. */
  const reserve = (id: string) => {
    const isFree = !tables.reserved.has(id) && tables.runs.get(id)?.holder === undefined
    if (isFree) tables.reserved.set(id, runner)
    return tables.reserved.get(id) === runner
  }

  const serves = (row: Row) =>
    lanes.has(laneOf(row)) &&
    (typeof standalone === "string" || laneOf(row) !== standaloneLane || row.id === standalone.id)

  const accepts = (row: Row) => {
    if (paused.has(row) || !serves(row)) return false
    if (laneOf(row) !== standaloneLane) return true
    return standalone === "any" ? !tables.reserved.has(row.id) : reserve(row.id)
  }

  const owned = ({ epoch, id }: Claim) => {
    const row = tables.runs.get(id)
    return row !== undefined && !isGone && held.has(row) && row.epoch === epoch ? row : undefined
  }

  const standingOf = (run: Claim): Standing => {
    const row = owned(run)
    return row === undefined ? "lost" : row.cancelRequested ? "cancelled" : "owned"
  }

  /** Writes commit in the order of the calls, and never during the call, as with a database. */
  const write = (run: Claim, commit: Omit<Commit, "runId">, change: (row: Row) => void, done: (row?: Row) => void) =>
    dispatcher.scheduleTask(() => {
      const row = owned(run)
      const isMade = row !== undefined && tables.commit({ ...commit, runId: run.id, runner }, () => change(row), isLost)
      done(isMade ? row : undefined)
    }, 0)

  const letGo = (run: Claim, operation: "release" | "giveBack", release: Release, pause = 0) =>
    Effect.callback<boolean>((resume) => {
      const change = (row: Row) => {
        const crashes = operation === "giveBack" ? held.get(row) : 0
        held.delete(row)
        lanes.get(laneOf(row))!.load--
        if (pause > 0) paused.set(row, clock.currentTimeMillisUnsafe() + pause)
        tables.release(row, release, crashes)
      }
      write(run, { operation }, change, (row) => {
        resume(Effect.succeed(row !== undefined))
        if (row !== undefined) announceEnd(row)
      })
    })

  /** Gives how many runs it has claimed. */
  const claimDue = (places: number, hold: (run: Claim) => Holder, crowded: ReadonlyArray<string>) => {
    let count = 0
    while (count < places) {
      const wanted = Array.from(lanes.values(), (lane) => ({ ...lane, isCrowded: crowded.includes(lane.lane) }))
      const row = tables.due.next(wanted, accepts)
      if (row === undefined) break
      const claim = () => {
        const lane = lanes.get(laneOf(row))!
        lane.load++
        lane.turn = ++turns
        held.set(row, row.crashes)
        tables.claim(row)
      }
      tables.commit({ operation: "admit", runId: row.id, runner }, claim, isLost)
      if (isGone) break
      count++
      row.holder = hold(claimOf(row))
    }
    return count
  }

  const admit: Session["admit"] = (places, hold, crowded = []) =>
    Effect.suspend(() => {
      if (isGone) return Effect.never
      changed.closeUnsafe()
      const now = clock.currentTimeMillisUnsafe()
      let next = tables.advance(now)
      for (const [row, until] of paused) {
        if (until <= now) paused.delete(row)
        else next = Math.min(next, until)
      }
      if (claimDue(places, hold, crowded) > 0) return Effect.void
      const wait = next === Infinity ? changed.await : Effect.timeoutOption(changed.await, Math.ceil(next - now))
      return Effect.andThen(wait, admit(places, hold, crowded))
    })

  // A runner that comes back under its name takes over from what is left of itself.
  tables.runners.get(runner)?.lose()
  tables.runners.set(runner, {
    nudge,
    serves,
    has: (lane) => lanes.has(lane),
    holds: (row) => held.has(row),
    joinedAt: clock.currentTimeMillisUnsafe(),
    load: member.load,
    lose: () => leave(true),
  })
  yield* Effect.addFinalizer(() => Effect.sync(() => leave(false)))
  if (typeof standalone !== "string" && !reserve(standalone.id)) yield* standalone.onBusy
  for (const schedule of member.schedules)
    schedules.push(
      yield* Effect.forkScoped(keepSchedule(tables.timetables, schedule, tables.startScheduled), {
        startImmediately: true,
      }),
    )
  const fork = Effect.runForkWith(yield* Effect.context<never>())
  const withdraw = tables.timetable.whenAny(
    () => isGone || schedules.push(fork(tables.timetable.keep(member, tables.startScheduled))),
  )
  const drain = Effect.andThen(Effect.sync(withdraw), Fiber.interruptAll(schedules))
  yield* Effect.addFinalizer(() => drain)
  for (const { limits, name, version } of member.queues) {
    const queue = tables.queueOf(name)
    const isOutranked =
      queue.version > version && [...tables.runners.values()].some(({ has }) => has(`${name}:${queue.version}`))
    if (!isOutranked) Object.assign(queue, { limits, version })
  }

  const session: Session = {
    admit,
    hasten: (runId) => {
      const row = tables.runs.get(runId)
      if (row !== undefined && tables.due.hasten(row)) tables.nudge()
    },
    setCrashes: (run, crashes) =>
      Effect.callback((resume) => {
        const count = (row: Row) => {
          row.crashes = crashes
        }
        write(run, { operation: "setCrashes" }, count, () => resume(Effect.void))
      }),
    drain,
    startChild: (run, child) =>
      Effect.callback((resume) => {
        let isNew = false
        const create = () => {
          isNew = !tables.runs.has(child.id)
          if (isNew) tables.insert(child)
        }
        write(run, { operation: "create" }, create, () => resume(Effect.succeed(isNew)))
      }),
    readChild: (id) =>
      Effect.sync(() => {
        const row = tables.runs.get(id)
        return (
          row && {
            ...endedOf(row),
            ...Struct.pick(row, ["epoch", "parent", "isDetached", "input", "cancelReason", "round", "queueKey"]),
          }
        )
      }),
    setAttributes: (run, attributes) =>
      Effect.callback((resume) => {
        const set = (row: Row) => {
          row.attributes = attributes
        }
        write(run, { operation: "setAttributes" }, set, () => resume(Effect.void))
      }),
    release: (run, release) => letGo(run, "release", release),
    giveBack: (run, pause) => Effect.asVoid(letGo(run, "giveBack", { status: "Pending" }, Duration.toMillis(pause))),
    load: (run) =>
      Effect.sync(() => {
        const row = tables.runs.get(run.id)
        return row === undefined ? [] : entriesOf(row)
      }),
    append: (run, given, done) => {
      const entry = { ...given, data: JSON.stringify(given.data) }
      const put = ({ entries }: Row) =>
        entries.set(entry.seq, { ...(entries.get(entry.seq) ?? entry), turn: entry.turn })
      write(run, { operation: "append", entry }, put, () => done(standingOf(run)))
    },
    inbox: (run, after) =>
      Effect.sync(() => {
        const row = owned(run)
        if (row !== undefined) row.hasNews = false
        return {
          standing: standingOf(run),
          answers: row?.answers.slice(row.answers.findLastIndex(({ number }) => number <= after) + 1) ?? [],
        }
      }),
  }
  return session
})
