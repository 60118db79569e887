// `Runs.retry` forgets a part of a run's record. What a later replay still needs to know of that part is kept here.
import type { Frame } from "../../core/kit/frame.ts"
import type { Run } from "../../core/kit/run.ts"
import type { Entry, Restart } from "../record/entries.ts"
import type { Execution } from "./execution.ts"
import { firstKeys } from "./firstRules.ts"
import type { History } from "./history.ts"

const spentInTasks = (restart: Restart) =>
  typeof restart === "object" && "spentInTasks" in restart ? restart.spentInTasks : []

export const rolledBackIn = (restart: Restart): Array<string> =>
  typeof restart === "object" && "rolledBack" in restart ? [restart.rolledBack] : []

const standingIn = (restart: Restart) => (typeof restart === "object" && "standing" in restart ? restart.standing : [])

export const redoneIn = (restart: Restart): Array<string> =>
  typeof restart === "object" && "redone" in restart ? [restart.redone] : []

export const retriedChildIn = (restart: Restart): Array<readonly [id: string, epoch: number]> =>
  typeof restart === "object" && "child" in restart ? [[restart.child, restart.epoch]] : []

/** Gives a run, before its code starts, what its retries have left. */
export const recallRetries = (run: Run, { restarts, rules }: Pick<Execution, "restarts" | "rules">): void => {
  const rolledBack = restarts.flatMap(rolledBackIn)
  if (rolledBack.length > 0) run.rolledBack = new Set(rolledBack)
  if (!rules.sagasSeeInsideSteps) {
    run.firstRules = firstKeys(restarts.filter((restart) => typeof restart === "string"))
    return
  }
  if (restarts.length === 0) return
  const spentBySaga = new Map<string, ReadonlyArray<string>>()
  const pastAttempts = new Map<string, number>()
  const spent = new Set(restarts.flatMap(spentInTasks))
  for (const restart of restarts) {
    if (typeof restart === "string") continue
    if ("saga" in restart) spentBySaga.set(restart.saga, restart.spent)
    if ("retry" in restart) pastAttempts.set(restart.retry, restart.pastAttempts)
  }
  run.retried = { spentBySaga, spent, standing: new Set(restarts.flatMap(standingIn)), pastAttempts }
}

/** The key paths whose work may stand, and that an entry tells of: those inside its task, and those around it. */
const standsOn = ({ used }: History, entry: Entry): Array<string> => {
  const around = (used.get(entry)?.below(undefined) ?? []).filter(({ key }) => key?.stands === true)
  return [...(entry.data.standing ?? []), ...around.map(({ keyPath }) => keyPath)]
}

/** The restarts of a run, once the `undone` sagas start afresh and these retries go on from their last attempts. */
export const restartsAfter = (
  { history, restarts, root }: Execution,
  undone: ReadonlySet<Frame>,
  past: ReadonlyMap<Frame, number>,
  forgotten: ReadonlyArray<Entry>,
): Array<Restart> => {
  const { retried } = root.run
  const spentBySaga = new Map(Array.from(retried?.spentBySaga ?? [], ([saga, spent]) => [saga, new Set(spent)]))
  const pastAttempts = new Map(retried?.pastAttempts)
  for (const [retry, attempts] of past) pastAttempts.set(retry.id, attempts)

  const outermost = [...undone].filter((saga) => saga.within?.nearest((frame) => undone.has(frame)) === undefined)
  for (const { path } of outermost) {
    const spent = spentBySaga.get(path) ?? new Set()
    // The attempts inside it are counted anew, so the sagas in them may come at other paths.
    for (const [inner, keys] of spentBySaga) {
      if (!inner.startsWith(`${path}/`)) continue
      for (const key of keys) spent.add(key)
      spentBySaga.delete(inner)
    }
    for (const id of pastAttempts.keys()) if (id.startsWith(`${path}/`)) pastAttempts.delete(id)
    spentBySaga.set(path, spent)
  }
  const afresh = new Set(outermost)
  for (const step of history.used.values()) {
    const saga = step.nearest((frame) => afresh.has(frame))
    for (let frame = step; saga !== undefined && frame !== saga; frame = frame.within!) {
      if (frame.key?.isSpent === true) spentBySaga.get(saga.path)!.add(frame.keyPath)
    }
  }
  // The attempts of a hedge share their keys out in the order of starting, so each must avoid what the others spent.
  const allSpent = Array.from(spentBySaga.values(), (keys) => [...keys]).flat()
  for (const { keyPath, path } of outermost) {
    for (const key of allSpent) if (key.startsWith(`${keyPath}/`)) spentBySaga.get(path)!.add(key)
  }
  const standing = new Set([...restarts.flatMap(standingIn), ...forgotten.flatMap((entry) => standsOn(history, entry))])
  const inTasks = [...restarts.flatMap(spentInTasks), ...forgotten.flatMap(({ data }) => data.spent ?? [])]
  return [
    ...(inTasks.length === 0 ? [] : [{ spentInTasks: inTasks }]),
    ...(standing.size === 0 ? [] : [{ standing: [...standing] }]),
    ...Array.from(spentBySaga, ([saga, spent]) => ({ saga, spent: [...spent] })),
    ...Array.from(pastAttempts, ([retry, attempts]) => ({ retry, pastAttempts: attempts })),
  ]
}
