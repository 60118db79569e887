// The contract of a store, as a runner sees it. A runner asks for as many due runs as it has places for, and holds each
// until it releases it, gives it back, or is told to leave it. The store decides which runs those are.
import type * as Cron from "effect/Cron"
import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import { isStandalone } from "../record/standalone.ts"
import type { Claim, Journal, Release } from "./journal.ts"
import type { Limits } from "./queues.ts"
import type { NewRun } from "./store.ts"
import type { OnNewestVersion } from "./timetable.ts"

export interface Version {
  readonly name: string
  readonly version: number
}

export const standaloneLane = "standalone"

/** Runs take turns by lane. Each version of a workflow has one, and all standalone runs have one together. */
export const laneOf = (run: Version & { readonly id: string }): string =>
  isStandalone(run) ? standaloneLane : `${run.name}:${run.version}`

/** A workflow has one schedule: that of the last runner to join, unless a live runner has a newer version with one. */
export interface Schedule extends Version {
  readonly cron: Cron.Cron
  /**
   * Called at least once for each time, on some runner that has the schedule. The store creates the run in the commit that
   * moves the schedule past that time, so it does so once, however soon the run is purged.
   */
  readonly runFor: (time: DateTime.Utc) => Effect.Effect<NewRun | undefined>
}

/** One standalone run that a runner keeps to itself, also while it sleeps and before it exists. */
export interface Reservation {
  readonly id: string
  readonly name: string
  /** Runs if another runner has it at first. The reservation holds from when that one lets go. */
  readonly onBusy: Effect.Effect<void>
}

/** A task that is running. A tuple, since a heartbeat may have many. */
export type TaskReport = readonly [runId: string, path: string, attempt: number, startedAt: number]

/** What a runner says of itself at each heartbeat. It is stored as JSON. */
export interface Load {
  /** None if there is no limit. */
  readonly places: number | null
  readonly placesInUse: number
  /** With those that wait, and have no place. */
  readonly runs: number
  /** The workflows that it has the code of, and whether it takes standalone runs. */
  readonly versions?: ReadonlyArray<Version>
  readonly takesStandalone?: boolean
  readonly taskCount?: number
  /** The oldest of those, oldest first. */
  readonly tasks?: ReadonlyArray<TaskReport>
}

/** What a runner says of itself when it joins. */
export interface Member {
  /** No two that are alive share one. */
  readonly name: string
  /** The workflows that it has the code of. */
  readonly versions: ReadonlyArray<Version>
  /** Which standalone runs it takes: see `record/standalone.ts`. */
  readonly standalone: "none" | "any" | Reservation
  readonly schedules: ReadonlyArray<Schedule>
  /** For the schedules that are made at run time, whose version is at most its newest. */
  readonly onNewestVersion: OnNewestVersion
  /** For each workflow, that of the newest version which has one. */
  readonly queues: ReadonlyArray<Version & { readonly limits: Limits }>
  /** How long it may be silent before it loses its runs. */
  readonly failoverAfter: Duration.Duration
  /** How late it may learn of what other processes have done. */
  readonly pollInterval: Duration.Duration
  readonly load: () => Load
}

/** How the store reaches a run that a runner holds. */
export interface Holder {
  /** An answer or a cancellation has come, and `inbox` has it. */
  readonly notify: () => void
  /** The run is to go to another runner. Ends once this one has stopped working on it. */
  readonly leave: Effect.Effect<void>
}

/** No operation fails: each outlasts an outage of the store. */
export interface Session extends Journal {
  /**
   * Waits until a run is due for this runner. Then claims up to `places` of them, and calls `hold` with each. A run's
   * first claim has the epoch 1. One call at a time.
   *
   * Runs that are to be cancelled come first, then others that have begun, then new ones. Among each of these, the lane
   * of which the runner holds fewest goes first. A `crowded` lane gives only the new runs that have been hastened.
   */
  readonly admit: (places: number, hold: (run: Claim) => Holder, crowded?: ReadonlyArray<string>) => Effect.Effect<void>
  /** Puts a run that has not begun at the head of its lane, because another run awaits it. */
  readonly hasten: (runId: string) => void
  /**
   * A runner's death raises the `crashes` of its runs only to 1, since most of them are bystanders. With this a runner
   * counts a crash beforehand, when it tries such a run again. `giveBack` undoes it, and `release` clears the count.
   */
  readonly setCrashes: (run: Claim, crashes: number) => Effect.Effect<void>
  /** Says that the runner takes no more runs and keeps no more schedules. It keeps the runs that it holds. */
  readonly drain: Effect.Effect<void>
  /**
   * Lets go of a run. One that is `Waiting` is due again at `wakeAt`, or when an answer or a cancellation comes: at once,
   * if one has come since the claim and the last `inbox`. False, and nothing is stored, if the run has been lost.
   */
  readonly release: (run: Claim, release: Release) => Effect.Effect<boolean>
  /** Lets go of a run that this runner cannot go on with, or has lost. It is not admitted here during `pause`. */
  readonly giveBack: (run: Claim, pause: Duration.Duration) => Effect.Effect<void>
}
