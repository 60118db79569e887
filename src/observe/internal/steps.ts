import * as Cause from "effect/Cause"
import type * as Exit from "effect/Exit"
import type { Step } from "../../core/Interceptor.ts"
import type * as Plan from "../../core/Plan.ts"

/** How a step ended, or that it has not. `Failed` covers errors and defects. */
export type Status = "Running" | "Success" | "Failed" | "Interrupted" | "Skipped"

export const statusOf = (exit: Exit.Exit<unknown, unknown>, skipReason?: string): Status => {
  if (exit._tag === "Failure") return Cause.hasInterruptsOnly(exit.cause) ? "Interrupted" : "Failed"
  return skipReason === undefined ? "Success" : "Skipped"
}

/** What a step is, whatever is wrapped around it. */
export const kindOf = ({ plan, subject }: Step): Plan.Kind =>
  plan.kind === "Undo" || plan.kind === "Fallback" ? plan.kind : subject.kind
