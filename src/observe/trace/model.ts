import type * as Plan from "../../core/Plan.ts"
import type { Status } from "../internal/steps.ts"

/** How many steps of each status a sample leaves out. */
export type Omitted = { readonly [S in Status]?: number }

/** What really ran, as plain data that survives `JSON.stringify`. Times are in milliseconds. */
export interface Trace {
  /** Absent if no step ran. */
  readonly runId?: string | undefined
  readonly status: Status
  /** Since the Unix epoch. */
  readonly startedAt: number
  readonly duration: number
  readonly error?: string | undefined
  /** The outermost steps, in the order that they started. */
  readonly steps: ReadonlyArray<Step>
  readonly omitted?: Omitted | undefined
}

/** One step, with the retries, timeouts and limits around it. */
export interface Step {
  readonly name: string
  /** The kind in the plan; `"Attempt"` for one of several tries of its parent, and `"Undo"` for a compensation. */
  readonly kind: Plan.Kind
  readonly path: string
  readonly status: Status
  /** Since the trace's `startedAt`. */
  readonly start: number
  readonly duration: number
  /** Set on the body of a loop. */
  readonly index?: number | undefined
  /** Set if the step was retried or hedged. Its children are then the attempts. */
  readonly attempts?: number | undefined
  readonly error?: string | undefined
  readonly skipReason?: string | undefined
  /** The result as text, if values were asked for. */
  readonly value?: string | undefined
  /** How long limiters held the step back. */
  readonly throttled?: number | undefined
  /** A saga undid the step. The undo itself is a child of that saga. */
  readonly undone?: boolean | undefined
  /** In the order that they started. */
  readonly children: ReadonlyArray<Step>
  readonly omitted?: Omitted | undefined
}

/** Times are kept to the microsecond, so that sums of them can be compared. */
export const rounded = (millis: number): number => Math.round(millis * 1000) / 1000

export const endOf = (step: Step): number => rounded(step.start + step.duration)
