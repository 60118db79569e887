import type * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { Plan } from "../Plan.ts"
import type { Frame } from "./frame.ts"

/** One run of one node. */
export interface Step {
  readonly plan: Plan
  readonly runId: string
  /** The step that this one runs in. For an undo, the saga step that it undoes. */
  readonly parent: Step | undefined
  /** Where the step is, such as `checkout/items[3]/charge@2`. A wrapper shares the path of the step that it wraps. */
  readonly path: string
  /** The path, told apart from those of the wrappers around it: unique in the run. */
  readonly id: string
  /** The names alone, such as `checkout/items/charge`: the same for every item and attempt. */
  readonly route: string
  /** Unique to this step of this run, and the same on each of its retries. Printable ASCII. */
  readonly idempotencyKey: string
  /** Counts from 1. */
  readonly attempt: number
  /** Set on the body of a loop. */
  readonly index: number | undefined
  /** 2 for the second step of this name in its parent, and so on. */
  readonly occurrence: number
  /** Free-form code started the step, so `occurrence` comes from the order of starting and not from the plan. */
  readonly freeForm: boolean
  /** `parent` is a wrapper, such as a retry, that stands for this same step. */
  readonly wrapped: boolean
  /** The plan of the step inside all the wrappers. */
  readonly subject: Plan
  /** The step runs the user's code, and does not only arrange other steps: it is a task, or a plain effect as a step. */
  readonly isWork: boolean
  /**
   * The step is one unit of work, which a durable run records and does not repeat: a `Task`, a ready task, or a plain
   * effect that is the action or undo of a saga step, or the node of a pipeline outside any saga.
   */
  readonly isTask: boolean
  /**
   * A durable run is only repeating its record. A step for which this holds as it ends has ended before, so do not count
   * it again.
   */
  readonly isReplaying: boolean
  /** Why the step did nothing. Read it once the step has succeeded. */
  readonly skipReason: string | undefined
}

/** Something that happened other than a step starting or ending. */
export type Event =
  /** Attempt number `attempt` failed, and another follows after `delay`. */
  | {
      readonly _tag: "Retry"
      readonly step: Step
      readonly attempt: number
      readonly cause: Cause.Cause<unknown>
      readonly delay: Duration.Duration
    }
  /** The step will never start. */
  | { readonly _tag: "Skip"; readonly step: Step; readonly reason: string }
  /** The saga could not undo everything; `cause` holds its `RollbackIncomplete`. */
  | { readonly _tag: "RollbackIncomplete"; readonly step: Step; readonly cause: Cause.Cause<unknown> }
  /** A limiter held the step back for `duration`. */
  | { readonly _tag: "Throttle"; readonly step: Step; readonly duration: Duration.Duration }

/** A wait of a combinator's own. */
export interface Wait {
  readonly step: Step
  /** Tells this wait from the other waits and decisions of the step. */
  readonly key: string
  readonly duration: Duration.Duration
  /** A pause holds the step up. A deadline runs beside the step's work, and is interrupted when that ends. */
  readonly purpose: "pause" | "deadline"
}

/** Hooks into every node that runs. All are optional. */
export interface Interceptor {
  /** Lower is further out. The default is 0, and of two equals the one installed first is further out. */
  readonly order?: number | undefined
  /** Runs in place of each node. */
  readonly around?: (<A, E, R>(effect: Effect.Effect<A, E, R>, step: Step) => Effect.Effect<A, E, R>) | undefined
  readonly onEvent?: ((event: Event) => Effect.Effect<void> | undefined) | undefined
  /**
   * Runs in place of each choice that steers a node: a condition, a selector, the items of a loop, the delay before a
   * retry. While an interceptor has this hook, a loop reads all its items before it starts.
   */
  readonly decide?:
    | (<A, E, R>(effect: Effect.Effect<A, E, R>, step: Step, key: string) => Effect.Effect<A, E, R>)
    | undefined
  /** Runs in place of each delay, backoff and deadline. */
  readonly sleep?: ((effect: Effect.Effect<void>, wait: Wait) => Effect.Effect<void>) | undefined
  /** True while the run is being put aside to go on later. A saga that is stopped then does not roll back. */
  readonly isPausing?: (() => boolean) | undefined
}

export type FrameEvent = Event & { readonly step: Frame }
export type FrameWait = Wait & { readonly step: Frame }

/** The hooks as nodes call them: every step is a frame. Only the library's own interceptors may rely on that. */
export interface FrameInterceptor extends Pick<Interceptor, "order" | "isPausing"> {
  readonly around?: (<A, E, R>(effect: Effect.Effect<A, E, R>, step: Frame) => Effect.Effect<A, E, R>) | undefined
  readonly onEvent?: ((event: FrameEvent) => Effect.Effect<void> | undefined) | undefined
  readonly decide?:
    | (<A, E, R>(effect: Effect.Effect<A, E, R>, step: Frame, key: string) => Effect.Effect<A, E, R>)
    | undefined
  readonly sleep?: ((effect: Effect.Effect<void>, wait: FrameWait) => Effect.Effect<void>) | undefined
}
