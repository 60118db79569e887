import type { Status } from "../internal/steps.ts"
import { endOf, type Step, type Trace } from "./model.ts"

/** The siblings that ran one after another up to the end of their parent. */
const chain = (siblings: ReadonlyArray<Step>, outcome: Status): Array<Step> => {
  // A step that was cut short because a sibling settled the outcome ends last, but nothing waited for its work.
  const deciding = outcome === "Interrupted" ? [] : siblings.filter((step) => step.status === outcome)
  const wasCutShort = (step: Step) =>
    step.status === "Interrupted" && deciding.some((other) => endOf(other) > step.start && endOf(other) <= endOf(step))
  const latestFirst = siblings
    .map((step, order) => ({ step, order }))
    .filter(({ step }) => step.status !== "Skipped" && !wasCutShort(step))
    .sort((a, b) => endOf(b.step) - endOf(a.step) || b.order - a.order)
  const found: typeof latestFirst = []
  for (const candidate of latestFirst) {
    const next = found.at(-1)
    const precedes = next === undefined || (candidate.order < next.order && endOf(candidate.step) <= next.step.start)
    if (precedes) found.push(candidate)
  }
  return found.map(({ step }) => step).reverse()
}

const below = (siblings: ReadonlyArray<Step>, outcome: Status): Array<Step> =>
  chain(siblings, outcome).flatMap((step) => [step, ...below(step.children, step.status)])

/**
 * The steps that decided how long the run took, in order and each before its children: at every level, the one that
 * ended last, the one that ended last before that began, and so on.
 */
export const criticalPath = (trace: Trace): ReadonlyArray<Step> => below(trace.steps, trace.status)
