// What a replay needs of a store. Each claim raises the run's epoch, and a write with an older epoch changes nothing.
import type * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import type { Entry } from "../record/entries.ts"
import type { Status } from "../record/status.ts"
import type { Ended, NewRun, QueuePlace } from "./store.ts"

export interface Claim {
  readonly id: string
  readonly epoch: number
  readonly name: string
  readonly version: number
  readonly input: string
  readonly cancel: boolean
  readonly restarts: string
  readonly trace?: string | null
  /** The number of the replay rules that the run began under. */
  readonly rules: number
  /** How many runners in a row have died with it since it last recorded a task: see `Session.setCrashes`. */
  readonly crashes: number
  readonly number: number
  /** How many times it has started afresh: see `Continuation`. */
  readonly round: number
  readonly attributes: string | null
  readonly parent: string | null
}

/** How a run starts afresh. It loses its entries, its restarts, and the answers that it is done with. */
export interface Continuation {
  readonly version: number
  readonly input: string
  /** With one, a run that is in no queue joins that of its workflow. */
  readonly place?: QueuePlace | undefined
  /** The numbers of the messages that it has taken. */
  readonly taken: ReadonlyArray<number>
  /** The names and keys under which a wait has had its answer. */
  readonly answered: ReadonlyArray<Pick<Answer, "name" | "key">>
}

/** The `idempotencyKey` of an answer that a run is done with is kept at least this long after it was sent. */
export const keysKeptFor = 7 * 24 * 3600 * 1000

/** A run, as its parent sees it. */
export interface ChildState extends Ended {
  readonly epoch: number
  readonly parent: string | null
  readonly isDetached: boolean
  readonly input: string
  readonly cancelReason: string | null
  readonly round: number
  readonly queueKey: string | null
}

/** A run's state when a runner lets go of it. */
export interface Release {
  readonly status: Status
  readonly waiting?: string | undefined
  readonly wakeAt?: number | undefined
  readonly outcome?: string | undefined
  readonly retry?: string | undefined
  readonly completedAt?: number | undefined
  /** With the status `Pending`. */
  readonly next?: Continuation | undefined
}

/** One value that was sent to a run. */
export interface Answer {
  readonly number: number
  readonly name: string
  readonly key: string
  readonly value: string
  readonly sentAt: number
}

/** What a write learns about its run. */
export type Standing = "owned" | "cancelled" | "lost"

/** Writes an entry in the caller's open transaction. It is "unneeded", and not written, if that has changed nothing. */
export type AppendInside = (run: Claim, entry: Entry) => Effect.Effect<Standing | "unneeded", SqlError>

/** The record of a run, for the runner that has claimed it. No method but `inside` fails: each outlasts an outage of the store. */
export interface Journal {
  /** What the run has recorded, in the order of `seq`. */
  readonly load: (run: Claim) => Effect.Effect<Array<Entry>>
  /** Calls `done` after the commit. Entries commit in the order of the calls. */
  readonly append: (run: Claim, entry: Entry, done: (standing: Standing) => void) => void
  /** The way to record a task inside its own transaction, if the client is on the runs' database. Warns if it is, and may not. */
  readonly inside?: ((client: SqlClient) => Effect.Effect<AppendInside | undefined, SqlError>) | undefined
  /** What others have asked of the run, with the answers after the one numbered `after`. */
  readonly inbox: (
    run: Claim,
    after: number,
  ) => Effect.Effect<{ readonly standing: Standing; readonly answers: ReadonlyArray<Answer> }>
  /** Stores a child, unless its id is taken or the run has been lost. Gives whether it did. */
  readonly startChild: (run: Claim, child: NewRun) => Effect.Effect<boolean>
  readonly readChild: (id: string) => Effect.Effect<ChildState | undefined>
  /** Replaces them all. */
  readonly setAttributes: (run: Claim, attributes: string) => Effect.Effect<void>
}
