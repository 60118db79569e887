import * as Schema from "effect/Schema"
import type { Step } from "../../core/Interceptor.ts"

/** In the order that they are tried. */
export const faultKinds = ["fail", "lostReply", "cancel", "hang"] as const

/**
 * What can go wrong at a step. It fails before it acts; it acts and the reply is lost; the whole run is cancelled
 * there; or it hangs until something times it out.
 */
export type FaultKind = (typeof faultKinds)[number]

export const Fault = Schema.Struct({
  /** The path of the step, such as `trip/charge@2` or `trip/flight@undo`. */
  step: Schema.String,
  kind: Schema.Literals(faultKinds),
  /** Whether it strikes before the step acts, or after. */
  when: Schema.Literals(["before", "after"]),
})

/** One thing going wrong at one step. */
export type Fault = typeof Fault.Type

export const strikesAt = (kind: FaultKind, when: Fault["when"]): boolean =>
  kind !== (when === "before" ? "lostReply" : "fail")

/** What a step fails with when its rule names no error. */
export class InjectedFailure extends Schema.TaggedError<InjectedFailure>()("InjectedFailure", { step: Schema.String }) {
  override get message(): string {
    return `The simulation made "${this.step}" fail`
  }
}

/** How faults apply to a step, and to the steps inside it. */
export interface StepRule {
  /** What the step fails with when it has done nothing. Default: an `InjectedFailure`. */
  readonly error?: unknown
  /** What the step fails with when it has acted and the reply is lost. Default: a `Cause.TimeoutError`. */
  readonly lostReplyError?: unknown
  /** The faults that cannot happen to the step. Default: none. */
  readonly except?: ReadonlyArray<FaultKind> | "all" | undefined
}

/** The keys that a rule for this step may have, closest first. The rules of an action are not those of its undo. */
export const ruleKeys = (step: Step): Array<string> => {
  const chain: Array<Step> = []
  for (let current: Step | undefined = step; current !== undefined; current = current.parent) chain.push(current)
  const undone = chain.find(({ plan }) => plan.kind === "Undo")?.route
  return chain.flatMap(({ path, plan, route }) => {
    if (plan.kind === "Undo") return [path, `${route}@undo`, `${plan.name}@undo`]
    return route === undone ? [] : [path, route, plan.name]
  })
}
