// Which faults a step can take, by the rules of its scenario.
import type { Frame } from "../../core/kit/frame.ts"
import * as Options from "../../core/kit/options.ts"
import * as Warnings from "../../core/kit/warnings.ts"
import {
  canStrike,
  type FaultKind,
  faultKinds,
  isSameMoment,
  type PlannedFault,
  ruleKeys,
  type StepRule,
} from "./faults.ts"
import type { Log } from "./Log.ts"
import type { Scenario } from "./scenario.ts"
import type { Session } from "./trial.ts"

export type RulesOf = (step: Frame) => ReadonlyArray<StepRule>

export const checkKinds = (caller: string, option: string, kinds: ReadonlyArray<FaultKind>): ReadonlyArray<FaultKind> =>
  Array.isArray(kinds) && kinds.every((kind) => faultKinds.includes(kind))
    ? kinds
    : Options.invalid(caller, option, `a list of some of ${faultKinds.join(", ")}`, kinds)

const fieldsOfRule = Warnings.keysOf<StepRule>({ error: 0, lostReplyError: 0, except: 0 })

export const readRules = ({ caller, keysByPath, ruleUse }: Session, scenario: Pick<Scenario, "steps">): RulesOf => {
  const rules = new Map(Object.entries(scenario.steps ?? {}))
  for (const [key, rule] of rules) {
    const { except } = rule
    Warnings.unknownOptions(`${caller}, steps.${key}`, rule, fieldsOfRule)
    if (except !== undefined && except !== "all") checkKinds(caller, `steps.${key}.except`, except)
    if (!ruleUse.has(key)) ruleUse.set(key, false)
  }
  return (step) => {
    if (rules.size === 0) return []
    if (!keysByPath.has(step.path)) keysByPath.set(step.path, ruleKeys(step))
    const keys = keysByPath.get(step.path)!.filter((key) => rules.has(key))
    for (const key of keys) ruleUse.set(key, true)
    return keys.map((key) => rules.get(key)!)
  }
}

const isRuledOut = (kind: FaultKind, rules: ReadonlyArray<StepRule>) =>
  rules.some(({ except }) => except === "all" || except?.includes(kind) === true)

/** The faults that could follow those that have struck. */
export const nextFaults = ({ containers }: Session, log: Log, rulesOf: RulesOf): Array<PlannedFault> => {
  const { crashes, sites, struck, tasks } = log
  const wasCancelled = struck.some(({ kind }) => kind === "cancel")
  const atSteps = sites.flatMap(({ calls, path, step, when }) => {
    const rules = rulesOf(step)
    if (step.plan.kind === "Effect" && containers.has(step.path)) return []
    // A step that gets over a hang inside it comes to that moment again.
    if (struck.some((fault) => fault.kind !== "crash" && isSameMoment(fault, { step: path, when }))) return []
    return faultKinds
      .filter((kind) => canStrike(kind, step, when) && !(kind === "cancel" && wasCancelled) && !isRuledOut(kind, rules))
      .map((kind) => ({ step: path, kind, when, call: kind === "hang" ? calls.callFor(when) : undefined }))
  })
  const allowed = crashes.filter(({ step }) => !tasks.has(step) || !isRuledOut("crash", rulesOf(tasks.get(step)!)))
  // Those after a commit come first. They repeat no task, so a bug between tasks shows with nothing beside it.
  const [after, before] = ["after", "before"].map((moment) => allowed.filter(({ when }) => when === moment))
  return [...atSteps, ...after!, ...before!]
}
