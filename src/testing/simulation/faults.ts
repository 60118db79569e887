import * as Schema from "effect/Schema"
import type { Frame } from "../../core/kit/frame.ts"

/** Those that a search tries unless it is told which. */
export const defaultKinds = ["crash", "fail", "lostReply", "cancel", "hang"] as const

/** In the order that they are tried. */
export const faultKinds = [...defaultKinds, "lateArrival"] as const

/**
 * What can go wrong at a step. It fails before it acts; it acts and the reply is lost; the whole run is cancelled
 * there; it hangs until something times it out; or it times out, and acts only after any rollback has ended. In a
 * durable run, the runner may also crash just before a commit or just after.
 */
export type FaultKind = (typeof faultKinds)[number]

export const Fault = Schema.Struct({
  /** The path of the step, such as `trip/charge@2` or `trip/flight@undo`. For a crash, what is being recorded. */
  step: Schema.String,
  kind: Schema.Literals(faultKinds),
  /** Whether it strikes before the step acts, or after. For a crash, before the commit or after. */
  when: Schema.Literals(["before", "after"]),
})

/** One thing going wrong at one step. */
export type Fault = typeof Fault.Type

/** A fault as a run is told of it. */
export interface PlannedFault extends Fault {
  /** For a hang that strikes inside its step, which of the step's calls under a time limit hangs. */
  readonly call?: number | undefined
}

export const withoutPlan = ({ kind, step, when }: PlannedFault): Fault => ({ step, kind, when })

export const isSameMoment = (a: Fault, b: Pick<Fault, "step" | "when">): boolean =>
  a.step === b.step && a.when === b.when

export const isSameFault = (a: Fault, b: Fault): boolean => a.kind === b.kind && isSameMoment(a, b)

const moments: Record<FaultKind, ReadonlyArray<Fault["when"]>> = {
  fail: ["before"],
  lostReply: ["after"],
  cancel: ["before", "after"],
  hang: ["before", "after"],
  lateArrival: ["before"],
  // It strikes at a commit, and not in a step.
  crash: [],
}

/** A step in a task, such as a statement in a transaction, cannot outlive that task: the task arrives late as a whole. */
const isPartOfTask = ({ parent }: Frame): boolean => {
  let outer = parent
  while (outer !== undefined && !outer.traits.isSaga && !outer.plan.atomic) outer = outer.parent
  return outer?.plan.atomic === true
}

export const canStrike = (kind: FaultKind, step: Frame, when: Fault["when"]): boolean =>
  moments[kind].includes(when) && !(kind === "lateArrival" && isPartOfTask(step))

export const describe = ({ kind, when }: Fault): string => {
  switch (kind) {
    case "fail":
      return "fails before it acts"
    case "lostReply":
      return "acts, but its reply is lost"
    case "cancel":
      return when === "before" ? "is about to act when the run is cancelled" : "acts, and then the run is cancelled"
    case "hang":
      return when === "before" ? "hangs before it acts" : "acts, and then hangs"
    case "lateArrival":
      return "times out, with its request still on the way"
    case "crash":
      return when === "before"
        ? "is about to be recorded when the runner crashes"
        : "is recorded, and then the runner crashes"
  }
}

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
  /** What the step fails with when its reply is lost, or its request is late. Default: a `Cause.TimeoutError`. */
  readonly lostReplyError?: unknown
  /** The faults that cannot happen to the step. Default: none. */
  readonly except?: ReadonlyArray<FaultKind> | "all" | undefined
}

/** The keys that a rule for this step may have, closest first. The rules of an action are not those of its undo. */
export const ruleKeys = (step: Frame): Array<string> => {
  const chain: Array<Frame> = []
  for (let current: Frame | undefined = step; current !== undefined; current = current.parent) chain.push(current)
  const undone = chain.find(({ traits }) => traits.isUndo)?.route
  return chain.flatMap(({ path, plan, route, traits }) => {
    if (traits.isUndo) return [path, `${route}@undo`, `${plan.name}@undo`]
    return route === undone ? [] : [path, route, plan.name]
  })
}
