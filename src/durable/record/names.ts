// The names that requests have in the paths and keys of a run, which must outlast a change of address.
import type { Frame } from "../../core/kit/frame.ts"
import type { Label, Naming } from "../../core/kit/run.ts"
import { addressedNames, bareNameOf } from "../../core/kit/identity.ts"
import type { Plan } from "../../core/Plan.ts"
import type { Entry } from "./entries.ts"
import type { Rules } from "./rules.ts"

/** By name and then by number: the labels of a plan's children, once `rename` has made some of them namesakes. */
type Labels = ReadonlyMap<string, ReadonlyArray<Label>>

const labelsOf = ({ children }: Plan, rename: (child: Plan) => string): Labels => {
  const counts = new Map<string, number>()
  const labels = new Map<string, Array<Label>>()
  for (const { plan } of children) {
    const name = rename(plan)
    const nth = (counts.get(name) ?? 0) + 1
    counts.set(name, nth)
    if (!labels.has(plan.name)) labels.set(plan.name, [])
    labels.get(plan.name)!.push({ name, nth })
  }
  return labels
}

const bareLabels = new WeakMap<Plan, Labels>()

const withoutAddresses: Naming = {
  // Forked requests start in an order that timing may change, so there the address still has to tell them apart.
  freeForm: (plan, isForked) => (isForked ? undefined : bareNameOf(plan)),
  planned: ({ mark, nth, plan, within }) => {
    if (mark === undefined) {
      const parent = within!.plan
      if (!bareLabels.has(parent))
        bareLabels.set(
          parent,
          labelsOf(parent, (child) => bareNameOf(child) ?? child.name),
        )
      const label = bareLabels.get(parent)!.get(plan.name)?.[nth - 1]
      if (label !== undefined) return label
    }
    return { name: bareNameOf(plan) ?? plan.name, nth }
  },
}

/** The names of the recorded requests in their order, by the path that comes before each. */
const recordedRequests = (entries: ReadonlyArray<Entry>): Map<string, Set<string>> => {
  const names = new Map<string, Set<string>>()
  for (const { step } of entries) {
    for (const { 0: name, index } of step.matchAll(addressedNames)) {
      const before = step.slice(0, index)
      names.set(before, (names.get(before) ?? new Set<string>()).add(name.replace("\\", "")))
    }
  }
  return names
}

/** From the name that a request has now to the one that it was recorded under, where the plan leaves no doubt. */
const movesAmong = (steps: ReadonlyArray<Plan>, recorded: ReadonlySet<string>, isInOrder: boolean) => {
  const moves = new Map<string, string>()
  const names = new Set(steps.map(({ name }) => name))
  for (const old of recorded) {
    if (names.has(old)) continue
    const method = old.split(" ")[0]
    const [first, ...others] = new Set(
      steps
        .filter((plan) => bareNameOf(plan) === method && !recorded.has(plan.name) && !moves.has(plan.name))
        .map(({ name }) => name),
    )
    if (first !== undefined && (isInOrder || others.length === 0)) moves.set(first, old)
  }
  return moves
}

/** Free-form code has no plan to show that a request has moved, and not changed places with another. */
const asRecorded = (entries: ReadonlyArray<Entry>): Naming => {
  const requests = recordedRequests(entries)
  const movesAt = new Map<string, Map<string, string>>()
  return {
    freeForm: () => undefined,
    planned: ({ mark, nth, plan, within }: Frame) => {
      if (bareNameOf(plan) === undefined) return undefined
      const before = `${within!.path}${typeof mark === "number" ? `[${mark}]` : (mark?.text ?? "")}/`
      const recorded = requests.get(before)
      if (recorded === undefined) return undefined
      if (!movesAt.has(before)) {
        const { children, kind } = within!.plan
        const steps = mark === undefined && children.length > 0 ? children.map((child) => child.plan) : [plan]
        movesAt.set(before, movesAmong(steps, recorded, kind === "Sequence" || kind === "Saga"))
      }
      return { name: movesAt.get(before)!.get(plan.name) ?? plan.name, nth }
    },
  }
}

export const namingFor = (rules: Rules, entries: ReadonlyArray<Entry>): Naming =>
  rules.pathsOmitAddresses ? withoutAddresses : asRecorded(entries)
