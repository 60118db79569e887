// What a saga needs to know of the retries, fallbacks, hedges and timeouts around its steps.
import type * as Exit from "effect/Exit"
import type { Frame, Mark } from "./frame.ts"

const textOf = (mark: Mark) => (typeof mark === "object" ? mark.text : "")

const kept = new WeakMap<Frame, string>()

/** Notes that `wrapper` has given up all its attempts but the one with this mark. */
export const keepOnly = (wrapper: Frame, mark: Mark): void => {
  kept.set(wrapper, textOf(mark))
  wrapper.run.hasGivenUp = true
}

/** Whether `step` was part of an attempt that was given up, somewhere inside `saga`. */
export const wasGivenUp = (step: Frame, saga: Frame): boolean => {
  const isGivenUp = ({ mark, within }: Frame) => kept.has(within!) && kept.get(within!) !== textOf(mark)
  const end = step.nearest((frame) => frame === saga || frame.within === undefined || isGivenUp(frame))!
  return end !== saga && end.within !== undefined
}

/** Whether two steps are in different attempts of one hedge that is around `saga`. */
export const areRivals = (one: Frame, other: Frame, saga: Frame | undefined): boolean => {
  let [a, b]: Array<Frame | undefined> = [one, other]
  while (a !== undefined && b !== undefined && a !== b) {
    if (a.depth >= b.depth) a = a.within
    else b = b.within
  }
  return a !== undefined && a === b && a.traits.races && a.depth < (saga?.depth ?? 0)
}

/** A hedge's attempts, of which only one may commit a saga: a loser's could not be taken back. */
export interface Contest {
  /** The attempt that has committed a saga. */
  decidedFor: number | undefined
  /** Stops the other attempts. `standing` gives the paths of the steps that the saga has left in force. */
  readonly onCommit: (standing: () => ReadonlyArray<string>) => void
}

const contests = new WeakMap<Frame, Contest>()

export const holdContest = (hedge: Frame, contest: Contest): void => void contests.set(hedge, contest)

/** Decides the hedges around a saga for the attempt that it is in. False if another attempt came first. */
export const winContests = (saga: Frame, standing: () => ReadonlyArray<string>): boolean => {
  const entered: Array<readonly [Contest, attempt: number]> = []
  for (let frame = saga; frame.repeater !== undefined && !frame.within!.traits.isSaga; frame = frame.within!) {
    const contest = contests.get(frame.within!)
    if (contest !== undefined) entered.push([contest, typeof frame.mark === "object" ? frame.mark.attempt! : 1])
  }
  if (entered.some(([{ decidedFor }, attempt]) => decidedFor !== undefined && decidedFor !== attempt)) return false
  for (const [contest, attempt] of entered) contest.decidedFor = attempt
  for (const [contest] of entered) contest.onCommit(standing)
  return true
}

const commits = new WeakMap<Frame, Exit.Exit<unknown, unknown>>()

/** From here on nothing is undone, so a timeout around the saga must not report a failure. */
export const markCommitted = (saga: Frame, exit: Exit.Exit<unknown, unknown>): Exit.Exit<unknown, unknown> => {
  // The user's own wrapper may change the result, so it stands only up to there.
  for (let frame = saga; frame.continuesParent && !frame.within!.node.wraps!.mayHandle; frame = frame.within!) {
    commits.set(frame.within!, exit)
  }
  return exit
}

/** The result of the saga that `wrapper` stands for, if that has committed. */
export const committedIn = (wrapper: Frame): Exit.Exit<unknown, unknown> | undefined => commits.get(wrapper)
