import * as Cause from "effect/Cause"
import { isIncompleteRollback } from "../../core/kit/failure.ts"
import { type Frame, isSagaStep, isUndo } from "../../core/kit/frame.ts"
import { RollbackIncomplete } from "../../core/Saga.ts"
import type { Entry, RetryPlan } from "../record/entries.ts"
import { reasonsOf } from "../record/codec.ts"
import type { Execution } from "./execution.ts"
import { type FirstKeys, isRetried } from "./firstRules.ts"
import { redoneIn, restartsAfter, rolledBackIn } from "./restarts.ts"
import type { Visit, Visits } from "./visits.ts"

const origins = (cause: Cause.Cause<unknown>) => reasonsOf(cause).flatMap(({ step }) => step ?? [])

const attemptIn = (retry: Frame, step: Frame) => {
  const { mark } = step.nearest((frame) => frame.within === retry)!
  return typeof mark === "object" ? mark.attempt! : 1
}

const lastAttempt = ({ failed, step }: Visit) => (failed === undefined ? 1 : attemptIn(step, failed.at(-1)!.step))

/**
 * The retries that have a saga step inside. They go on from their last attempt: an earlier one, answered from the
 * record, would count on steps that a later one has undone.
 */
const retriesOfSagas = (steps: Iterable<Frame>): Set<Frame> => {
  const retries = new Set<Frame>()
  for (const step of steps) {
    const sagaStep = step.nearest(isSagaStep)
    for (let frame = sagaStep; frame?.repeater !== undefined; frame = frame.within) {
      if (frame.within!.traits.retries) retries.add(frame.within!)
    }
  }
  return retries
}

/** The nodes that the run's failure came through. A failure that the code went on from counts only if it is still there. */
const failedBelow = (
  { ofFailedSagas, root }: Visits,
  cause: Cause.Cause<unknown>,
  goOn: ReadonlySet<Frame>,
): Set<Visit> => {
  // The code may have gone on from a saga whose error it dropped.
  const incomplete = cause.reasons.flatMap((reason) =>
    Cause.isFailReason(reason) && reason.error instanceof RollbackIncomplete
      ? (ofFailedSagas.get(reason.error.saga) ?? [])
      : [],
  )
  const visits = new Set([root, ...incomplete])
  for (const visit of visits) {
    const kept = new Set(visit.handled > 0 ? origins(visit.cause ?? cause) : [])
    visit.failed?.forEach((child, index) => {
      if (goOn.has(visit.step) && attemptIn(visit.step, child.step) < lastAttempt(visit)) return
      if (index >= visit.handled || origins(child.cause!).some((path) => kept.has(path))) visits.add(child)
    })
  }
  return visits
}

const undoOf = (step: Frame) => step.nearest(isUndo)

/** What a failed node has to do afresh. What it chose, and how long it has slept, stay. */
const isRedone = ({ data, kind }: Entry, step: Frame) =>
  step.node.wraps !== undefined
    ? kind !== "Decision" || !data.hasSteps || step.traits.races
    : data.outcome !== undefined && "cause" in data.outcome

/** The ends of the sleeps by which an `Effect.timeout` between tasks made these nodes fail. */
const timeoutsIn = ({ history }: Execution, visits: ReadonlyArray<Visit>, ofRun: Cause.Cause<unknown>) => {
  const isTimeout = (reason: Cause.Reason<unknown>) => Cause.isFailReason(reason) && Cause.isTimeoutError(reason.error)
  const timedOut = visits.filter(({ cause = ofRun }) => cause.reasons.some(isTimeout))
  const sleeps = history.entries.filter(({ kind }) => kind === "Slept")
  return new Set(timedOut.map(({ step }) => sleeps.findLast((entry) => history.used.get(entry) === step)))
}

/** The undos and children with an event among `forgotten`, the sagas that may find more to undo, and those of earlier retries. */
const pathsToRedo = (
  { history, restarts, unrecorded, visits }: Execution,
  forgotten: ReadonlyArray<Entry>,
): Set<string> => {
  const paths = new Set(restarts.flatMap(redoneIn))
  for (const entry of forgotten.filter(({ turn }) => turn !== null)) {
    const step = history.used.get(entry)
    if (step !== undefined) paths.add((undoOf(step) ?? step).path)
  }
  for (const step of unrecorded.cutOff.keys()) {
    const saga = step.nearest((outer) => visits.failedSagas.has(outer))
    if (saga !== undefined) paths.add(saga.path)
  }
  return paths
}

/**
 * What to forget so that a replay goes on from the failure: the outcomes on the way to it or, after an incomplete
 * rollback, those of the undos that failed. A saga that was undone starts afresh.
 */
export const planRetry = (execution: Execution, cause: Cause.Cause<unknown>, hasCodeSucceeded: boolean): RetryPlan => {
  const { history, rules } = execution
  const { failedSagas } = execution.visits
  const undosOnly = cause.reasons.some(isIncompleteRollback)
  const goOn = retriesOfSagas(rules.sagasSeeInsideSteps ? history.used.values() : [])
  const onTheWay = [...failedBelow(execution.visits, cause, goOn)].filter(
    ({ step }) => (undoOf(step) !== undefined) === undosOnly,
  )
  const failed = new Set(onTheWay.map(({ step }) => step))
  const pastAttempts = new Map(
    onTheWay.filter(({ step }) => goOn.has(step)).map((visit) => [visit.step, lastAttempt(visit) - 1]),
  )

  const undone = new Set<Frame>()
  // Under rules 1: one that the code went on from stays in the record, but another attempt may now come to its keys.
  const spent = new Set<Frame>()
  for (const step of undosOnly ? [] : history.used.values()) {
    for (let frame = undoOf(step); frame !== undefined; frame = frame.within) {
      if (!failedSagas.has(frame)) continue
      if (failed.has(frame)) undone.add(frame)
      if (failed.has(frame) || isRetried(frame)) spent.add(frame)
    }
  }
  const isUndone = (entry: Entry, step: Frame | undefined) =>
    step === undefined
      ? [...undone].some(({ path }) => entry.step.startsWith(`${path}/`))
      : undone.size > 0 && step.nearest((frame) => undone.has(frame)) !== undefined

  const woke = new Set(history.entries.filter(({ kind }) => kind === "Woke").map(({ step }) => step))
  const timeouts = timeoutsIn(execution, onTheWay, cause)
  const outcomes = history.entries.filter((entry) => {
    const step = history.used.get(entry)
    // A deadline that was met would have passed by the time of the retry.
    if (entry.kind === "Timer" && entry.data.deadline && !woke.has(entry.step)) return true
    if (entry.kind === "Interrupted") return !undosOnly
    if (entry.kind === "Cancel") return false
    // The wait may end this time, and show what lay behind it.
    if (entry.kind === "Outwaited") return true
    if (undosOnly && entry.data.child?.status === "RollbackIncomplete") return true
    if (isUndone(entry, step) || timeouts.has(entry)) return true
    if (step === undefined || !failed.has(step)) return false
    const past = pastAttempts.get(step)
    return past === undefined ? isRedone(entry, step) : entry.data.label === `retry ${past + 1}`
  })
  const redone = new Set(outcomes.map(({ step }) => step))
  const inner = history.entries.filter(({ kind, step }) => kind === "Inner" && redone.has(step))
  const forget = [...new Set([...outcomes, ...inner])]
  // The undo of a step behind a wait that was cut off would come before the later events.
  const afterCutOff = Math.min(...execution.unrecorded.cutOff.values()) + 1
  const fromTurn = forget.reduce((first, { turn }) => Math.min(first, turn ?? Infinity), afterCutOff)
  const restarts = rules.sagasSeeInsideSteps
    ? restartsAfter(execution, undone, pastAttempts, forget)
    : [
        ...execution.restarts.filter((restart) => typeof restart === "string"),
        ...Array.from(spent, (saga) => (saga.run.firstRules as FirstKeys).keyPath(saga)),
      ]
  const before = execution.restarts.flatMap(rolledBackIn)
  const afresh = [...failedSagas].filter((saga) => failed.has(saga))
  const rolledBack = undosOnly
    ? [...before, ...Array.from(failedSagas, ({ path }) => path)]
    : before.filter((path) => !afresh.some((saga) => `${path}/`.startsWith(`${saga.path}/`)))
  const children = new Map(execution.retriedChildren)
  for (const { child } of forget.map(({ data }) => data)) {
    if (child?.epoch !== undefined && child.status !== "Success") children.set(child.id, child.epoch)
  }
  return {
    forget: forget.map(({ seq }) => seq),
    fromTurn: fromTurn === Infinity ? null : fromTurn,
    restarts: [
      ...restarts,
      ...Array.from(children, ([child, epoch]) => ({ child, epoch })),
      ...execution.namedChildren.restarts,
      ...Array.from(new Set(rolledBack), (path) => ({ rolledBack: path })),
      ...Array.from(hasCodeSucceeded ? pathsToRedo(execution, forget) : [], (path) => ({ redone: path })),
    ],
  }
}
