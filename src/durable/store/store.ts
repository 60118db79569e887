// The contract of a store of runs, as its clients see it. `session.ts` has what a runner sees, and `journal.ts` what a
// replay sees. Each change is atomic, and one that gives a run something to do makes it due in the same commit.
//
//   operation   from                                  to
//   create      no run                                Pending, and due
//   admit       due, and held by no runner            Running, with a higher epoch
//   release     Running                               Waiting, or stopped
//   giveBack    Running                               Pending, and due
//   (a crash)   Running                               Pending, and due
//   cancel      Pending, and never admitted           Cancelled
//   cancel      going on, or Stuck                    the same status; due, unless it is Stuck
//   signal      going on, or Stuck                    the same status; due, unless it is Stuck
//   retry       Failed, RollbackIncomplete or Stuck   Pending, and due
//   upgrade     any but Running, Success, Cancelled   the same status, on another version; due, if it is Waiting
//   purge       stopped                               no run
//
// A new run with a `startAt` is not due before then, nor is any run in a queue before it has a slot: see
// `queues.ts`. When a child ends, its parent gets an answer with no name, and the child's id as the key.
//
// A run is "going on" while it is Pending, Running or Waiting, and has "stopped" in any other status. It is "due" while
// it has something to do. Times are milliseconds since 1970. Inputs, outcomes and answers are JSON text, which a store
// gives back unchanged. Every id and name that is passed in satisfies `isName`.
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Entry } from "../record/entries.ts"
import type { RunNotFound, StorageError, WrongStatus } from "../record/errors.ts"
import type { Status } from "../record/status.ts"
import type { Answer, Claim } from "./journal.ts"
import type { Slot } from "./queues.ts"
import type { Member, Session } from "./session.ts"
import type { Survey } from "./survey.ts"
import type { Timetable } from "./timetable.ts"

/** What follows from a workflow and an input. */
export interface RunTemplate {
  readonly name: string
  readonly version: number
  readonly input: string
  /** A JSON object. */
  readonly attributes?: string | undefined
  /** A run that has one is in the queue of its workflow. */
  readonly queueKey?: string | undefined
  readonly priority?: number | undefined
  /** How long after it has ended as `Success`, `Failed` or `Cancelled` a runner purges it. */
  readonly retention?: number | undefined
}

/** Where a run stands in a queue. */
export interface QueuePlace {
  readonly queueKey: string
  readonly priority: number
}

export interface NewRun extends RunTemplate {
  readonly id: string
  /** The number of the replay rules that it begins under. */
  readonly rules: number
  readonly createdAt: number
  /** The span that has started it: see `record/traceContext.ts`. Each claim gives it back. */
  readonly trace?: string | undefined
  readonly startAt?: number | undefined
  readonly parent?: string | undefined
  /** Its parent is not told of its end. */
  readonly isDetached?: boolean | undefined
}

export interface RunSummary extends Pick<NewRun, "id" | "name" | "version" | "createdAt"> {
  /** Rises with each run that is created. */
  readonly number: number
  readonly status: Status
  readonly cancelRequested: boolean
  readonly completedAt: number | null
  readonly attributes: string | null
  readonly parent: string | null
}

export type Relative = Pick<RunSummary, "id" | "name" | "status">

/** The most children, and the most holders of a key, that a `RunRecord` names. */
export const mostRelatives = 100

export interface RunRecord extends RunSummary {
  readonly input: string
  readonly outcome: string | null
  readonly waiting: string | null
  /** Whether a runner that could take it is alive. */
  readonly hasRunner: boolean
  /** Until it has begun. */
  readonly startAt: number | null
  /** Why its queue has cancelled it. */
  readonly cancelReason: string | null
  readonly queueKey: string | null
  readonly slot: Slot | null
  /** For a run that waits for a slot: the runs of its key that hold one. */
  readonly holders: ReadonlyArray<Relative>
  /** Oldest first. */
  readonly children: ReadonlyArray<Relative>
}

/** A run that has stopped. */
export type Ended = Pick<RunRecord, "name" | "version" | "status" | "outcome">

export interface History extends Pick<Claim, "rules" | "restarts" | "epoch" | "round"> {
  readonly status: Status
  readonly entries: ReadonlyArray<Entry>
}

/** A run must pass each test that is given. */
export interface RunFilter {
  readonly name?: string | undefined
  readonly version?: number | undefined
  readonly statuses?: ReadonlyArray<Status> | undefined
  /** Inclusive. */
  readonly createdFrom?: number | undefined
  /** Exclusive. */
  readonly createdBefore?: number | undefined
  readonly parent?: string | undefined
  /** It comes after this run in the list. */
  readonly after?: Pick<RunSummary, "createdAt" | "number"> | undefined
}

export interface PurgeFilter {
  readonly name?: string | undefined
  /** Only statuses of runs that have stopped. */
  readonly statuses: ReadonlyArray<Status>
  /** Inclusive. */
  readonly stoppedBy: number
}

type Lookup<A, E = never> = Effect.Effect<A, E | RunNotFound | StorageError>

export interface Store {
  /** Stores a run. If the id is taken it changes nothing, and gives the run that has it. */
  readonly create: (run: NewRun) => Effect.Effect<Pick<NewRun, "name" | "input"> | undefined, StorageError>
  /** Notes that the run is to be cancelled. For one that is `Cancelled` already it does nothing, and succeeds. */
  readonly cancel: (runId: string) => Lookup<void, WrongStatus>
  /** Keeps an answer for the run. A run's answers are numbered in the order of their commits. One with the name and the `idempotencyKey` of another is dropped. */
  readonly signal: (
    runId: string,
    answer: Omit<Answer, "number"> & { readonly idempotencyKey?: string | undefined },
  ) => Lookup<void, WrongStatus>
  /**
   * Sets a stopped run going again, and applies the `RetryPlan` that it was released with, if any. A run that had
   * `Failed` also loses its request to be cancelled, and the entry for that.
   */
  readonly retry: (runId: string) => Lookup<void, WrongStatus>
  /**
   * Moves a run to another version of its workflow. False, and nothing changes, unless it still has this epoch. With a
   * `place`, a run that is in no queue joins that of its workflow, where it only waits, as a run that is retried does.
   */
  readonly upgrade: (
    run: Pick<Claim, "id" | "epoch" | "name" | "version">,
    place?: QueuePlace,
  ) => Effect.Effect<boolean, StorageError>
  /** Deletes runs with their entries, answers and timers, and gives how many. A child stays while its parent may need it. */
  readonly purge: (filter: PurgeFilter) => Effect.Effect<number, StorageError>

  readonly get: (runId: string) => Lookup<RunRecord>
  /** The run's status and what a claim would say of its record, and then its entries in the order of `seq`. */
  readonly history: (runId: string) => Lookup<History>
  /** Up to `limit` runs, newest first: by `createdAt`, and then by `number`. */
  readonly list: (filter: RunFilter, limit: number) => Effect.Effect<ReadonlyArray<RunSummary>, StorageError>
  /** Waits until the run has stopped, through outages too. A `StorageError` refuses a wait in the caller's transaction. */
  readonly ended: (runId: string) => Lookup<Ended>

  readonly timetable: Timetable
  readonly survey: Survey

  /** Makes a runner known until the scope closes. The runs that it still holds then are due again, for others. */
  readonly join: (member: Member) => Effect.Effect<Session, StorageError, Scope.Scope>
}

/**
 * The service for starting, awaiting and operating runs. `Durable.layer`, `Durable.layerClient` and
 * `Durable.layerMemory` provide it.
 */
export interface Runs {
  readonly _: "effect-flows/Runs"
}

export const Runs = Context.Service<Runs, Store>("effect-flows/Runs")
