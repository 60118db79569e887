import type * as Context from "effect/Context"
import type { SchedulerDispatcher } from "effect/Scheduler"
import type { Any, Internals } from "../definition.ts"
import type { Claim, Journal } from "../store/journal.ts"

/** What an execution is given by whoever drives it. */
export interface Setting {
  readonly claim: Claim
  readonly definition: Internals<unknown>
  /** One for all the runs of a runner, so that those which one commit answers go on together, and share the next. */
  readonly dispatcher: SchedulerDispatcher
  readonly journal: Journal
  /** The runner's. */
  readonly services: Context.Context<never>
  /** The runner's newest version of the workflow. */
  readonly newest?: Any | undefined
  /** Replays the record and stops there: see `Runs.verify`. */
  readonly onlyReplays?: boolean | undefined
  /** Told of each timer that ends, and by how many milliseconds it is late. */
  readonly onTimer?: ((run: Claim, lateBy: number) => void) | undefined
}
