import * as Effect from "effect/Effect"
import type { FaultKind } from "./faults.ts"
import { type Run, runTrial, type Session, type Trial } from "./trial.ts"

export interface Bounds {
  readonly kinds: ReadonlyArray<FaultKind>
  readonly maxFaults: number
  readonly orderings: number
  readonly seed: number
  readonly maxRuns: number
}

export interface Findings {
  runs: number
  /** The paths that faults could be injected at. */
  readonly steps: Set<string>
  /** The most faults for which every combination has been tried. */
  depth: number
  /** Some run had steps side by side. */
  overlapped: boolean
  /** Runs in which a planned fault found no step to strike. */
  strayed: number
  ranOut: boolean
  broken: Run | undefined
}

interface Branch {
  readonly trial: Trial
  /** Its other orderings are in the search already. */
  readonly isReordered: boolean
}

type Parent = Branch & Pick<Run, "next">

function* withOneMoreFault(parents: ReadonlyArray<Parent>, kinds: ReadonlyArray<FaultKind>): Generator<Branch> {
  for (const kind of kinds) {
    for (const { isReordered, next, trial } of parents) {
      for (const fault of next) {
        if (fault.kind === kind) yield { trial: { ...trial, faults: [...trial.faults, fault] }, isReordered }
      }
    }
  }
}

/** Breadth first, so the first run that breaks has the fewest faults. */
export const search = Effect.fnUntraced(function* (session: Session, bounds: Bounds) {
  const { kinds, maxFaults, maxRuns, orderings, seed } = bounds
  const found: Findings = {
    runs: 0,
    steps: new Set(),
    depth: 0,
    overlapped: false,
    strayed: 0,
    ranOut: false,
    broken: undefined,
  }
  let level: Iterable<Branch> = [{ trial: { seed, ordering: 0, faults: [] }, isReordered: false }]
  for (let depth = 0; depth <= maxFaults; depth++) {
    const parents: Array<Parent> = []
    for (const branch of level) {
      const trials = [branch.trial]
      const histories = new Set<string>()
      for (const trial of trials) {
        if (found.runs === maxRuns) return { ...found, ranOut: true }
        const run = yield* runTrial(session, trial)
        found.runs++
        found.overlapped ||= run.overlapped
        for (const { step } of run.next) found.steps.add(step)
        if (run.problem !== undefined) return { ...found, broken: run }
        if (run.overlapped && !branch.isReordered && trials.length === 1) {
          for (let ordering = 1; ordering < orderings; ordering++) trials.push({ ...trial, ordering })
        }
        if (run.struck.length < trial.faults.length) found.strayed++
        else if (depth < maxFaults) {
          // Orderings that came out the same need following only once.
          const history = JSON.stringify([trial.ordering === 0, run.next])
          if (histories.size === histories.add(history).size) continue
          parents.push({ trial, next: run.next, isReordered: branch.isReordered || trials.length > 1 })
        }
      }
    }
    found.depth = depth
    if (parents.length === 0) break
    level = withOneMoreFault(parents, kinds)
  }
  return found
})
