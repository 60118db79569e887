// What the tables hold. All of it is part of the stored format.
import type { Json } from "./codec.ts"
import type { Outcome } from "./outcome.ts"
import type { Stamp } from "./stamps.ts"
import type { Status } from "./status.ts"

const eventKinds = [
  "Task",
  "Decision",
  "Signal",
  /** A timer was due. */
  "Woke",
  /** An `Effect.sleep` between tasks ended. */
  "Slept",
  /** A step began after a wait that is not recorded, is in a hedged saga, or is about to store a child. */
  "Start",
  "Cancel",
  /** A child ended, or one that is detached was started. */
  "Child",
  "Attributes",
  /** The run is to start afresh. */
  "Continue",
] as const

/** What is delivered to a run's code, one at a time. A replay delivers the same events in the same order. */
export type EventKind = (typeof eventKinds)[number]

export const isEvent = ({ kind }: Entry): boolean => (eventKinds as ReadonlyArray<string>).includes(kind)

/** What a replay looks up, in no order. */
export type NoteKind =
  | "Timer"
  | "Listening"
  | "Interrupted"
  /** A child has been stored. */
  | "Spawned"
  /** What Effect's Clock gave between tasks, and what its Random there follows from. */
  | "Reading"
  | "Seed"
  /** A plain effect ran as a step. There is one for each route. */
  | "Plain"
  /** A saga inside the task began a step or an undo. */
  | "Inner"
  /** No task is running, and tasks may be again. */
  | "Paused"
  | "Resumed"
  /** The code has begun or ceased to wait for something that is not recorded. */
  | "Unrecorded"
  /** A replay stood still in vain at a wait that only the rest of the run could end. */
  | "Outwaited"
  /** A short `Effect.sleep` between tasks began. */
  | "Sleeping"

/** A piece of a step's action, or its undo, in a saga that is inside a task. */
export interface InnerWork {
  readonly saga: string
  readonly name: string
  readonly step: string
  readonly idempotencyKey: string
  /** That of the piece. */
  readonly keyPath: string
  readonly isUndo: boolean
}

export interface Data {
  /** The step's path, where that is not its id. */
  readonly path?: string | undefined
  /** Which of the step's decisions or timers it is. */
  readonly label?: string | undefined
  readonly outcome?: Outcome | undefined
  readonly stamp?: Stamp | undefined
  /** What the step left in the workflow context. A name alone was removed. */
  readonly writes?: ReadonlyArray<readonly [name: string, value?: Json]> | undefined
  /** For a task in a saga step: the key paths inside it whose outcome is unknown, and those that it has settled. */
  readonly findings?:
    | {
        readonly doubts: ReadonlyArray<string>
        readonly settled: ReadonlyArray<string>
        readonly hasWritten?: true | undefined
      }
    | undefined
  /** For a decision: it ran steps, which a replay has to run again. */
  readonly hasSteps?: true | undefined
  /** For a task: the key paths that the sagas inside it have spent. */
  readonly spent?: ReadonlyArray<string> | undefined
  /** For a task that may run again: the key paths inside it under which work may stand. */
  readonly standing?: ReadonlyArray<string> | undefined
  /** When a timer is due, or the time that a reading gave. */
  readonly at?: number | undefined
  /** For a timer: it runs beside the step's work. */
  readonly deadline?: true | undefined
  readonly seed?: string | undefined
  readonly inner?: InnerWork | undefined
  /** For a signal: the number of the message, which is taken if the event is delivered to the step. */
  readonly message?: number | undefined
  /** With `hasLeftWork` it was cancelled, and had done something that no saga of its own has taken back. */
  readonly child?:
    | {
        readonly id: string
        readonly status?: Status
        readonly epoch?: number
        readonly hasLeftWork?: true | undefined
      }
    | undefined
  /** For waits that are not recorded: the `seq` of the event that was delivered last, or 0, and how many each path now has. */
  readonly after?: number | undefined
  readonly waits?: ReadonlyArray<readonly [path: string, count: number]> | undefined
  /** For a plain effect. */
  readonly hasFailed?: true | undefined
}

export interface Entry {
  readonly seq: number
  /** An event's place in the order. A note has none, nor has an event that came after the point of a retry. */
  turn: number | null
  readonly kind: EventKind | NoteKind
  readonly step: string
  readonly data: Data
  readonly startedAt: number
  readonly completedAt: number
}

/** What a sleeping run waits for. */
export interface Waiting {
  readonly path: string
  readonly until?: number | undefined
  readonly child?: string | undefined
  readonly signal?: { readonly name: string; readonly key: string; readonly refused?: string | undefined } | undefined
}

/** What `Runs.retry` does to the record. */
export interface RetryPlan {
  readonly forget: ReadonlyArray<number>
  /** Events from this turn on keep their outcomes, and lose their order. */
  readonly fromTurn: number | null
  /** What this and earlier retries leave for the replays to come. */
  readonly restarts: ReadonlyArray<Restart>
}

export type Restart =
  /** The saga at this path was undone and starts afresh. It had spent the keys with these key paths. */
  | { readonly saga: string; readonly spent: ReadonlyArray<string> }
  /** The retry with this id goes on from its last attempt, and does not count the attempts before. */
  | { readonly retry: string; readonly pastAttempts: number }
  /** The saga at this path had rolled back when its undos were tried again, so it can only fail. */
  | { readonly rolledBack: string }
  /** The code had succeeded, and the retry is only for what is left to undo at this path. */
  | { readonly redone: string }
  /** The key paths that sagas had spent inside the tasks which run again. */
  | { readonly spentInTasks: ReadonlyArray<string> }
  /** The key paths under which work may stand that the record no longer has, such as that of a step with no undo. */
  | { readonly standing: ReadonlyArray<string> }
  /** The child that had ended with this epoch is retried when its step is reached, or replaced if it was cancelled. */
  | { readonly child: string; readonly epoch: number }
  /** The child with this given id had succeeded, and a saga has undone its step. */
  | { readonly undoneChild: string }
  /** Under rules 1: the key path of a saga that was undone, once for each retry that found it so. */
  | string
