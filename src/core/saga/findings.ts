// A step's last error does not tell all that its action did: a retry, a fallback or a hedge inside the action can hide
// an attempt that was cut off. So every node inside an action reports how it ended.
import * as Cause from "effect/Cause"
import type * as Exit from "effect/Exit"
import * as Predicate from "effect/Predicate"
import { accessOf, isUncertain, uncertain } from "../kit/doubt.ts"
import type { Frame, Witness } from "../kit/frame.ts"
import { standsForSaga } from "../kit/node.ts"

export interface Tests {
  readonly uncertainWhen?: ((error: unknown) => boolean) | undefined
  /** Without one, work that was interrupted leaves no doubt. */
  readonly hasUndo: boolean
}

/** Key paths that have come into doubt, and others whose doubt is settled. */
export interface Changes {
  readonly doubts: ReadonlyArray<string>
  readonly settled: ReadonlyArray<string>
  readonly hasWritten?: true | undefined
}

/** At this many successes the older half is forgotten, which keeps a long loop's memory flat. */
const mostRemembered = 1000

/** A durable child acts too, although in a run of its own. */
const acts = ({ isWork, traits }: Frame) => isWork || traits.startsRun

export const isCutOff = (cause: Cause.Cause<unknown>): boolean => cause.reasons.some(({ _tag }) => _tag !== "Fail")

/** Every error says by itself that its task did nothing, as a request's 402 does. */
const isRefusal = (cause: Cause.Cause<unknown>) =>
  cause.reasons.every(
    (reason) => reason._tag === "Fail" && Predicate.hasProperty(reason.error, uncertain) && !reason.error[uncertain],
  )

const unknownOutcome = (path: string) =>
  Cause.fail(new Cause.UnknownError(undefined, `The outcome of "${path}" is unknown`))

/** A saga, a saga step and an undo answer for their own doubts. */
const answersForItself = ({ node }: Frame) => node.traits.isUndo || standsForSaga(node)

/** What the nodes inside one action, or one undo, have done. */
export class Findings implements Witness {
  /** Some work ran to its end, or the user's code around a step may have. */
  hasActed = false
  /** A ready task that writes has succeeded in the present attempt. */
  hasWritten = false
  /** Some work was interrupted, or died. */
  wasCutOff = false
  /** By key path, since a later success under the same key settles a doubt. */
  private doubts: Map<string, Cause.Cause<unknown>> | undefined
  /** What succeeded, and may yet be repeated. */
  private succeeded: Array<Frame> | undefined
  /** The attempt of the step that succeeded last. */
  private lastSuccess: Frame | undefined
  /** A refusal that `uncertainWhen` picks. On its way up it may be mapped, and then the action's error is what counts. */
  private rising: { readonly frame: Frame; readonly cause: Cause.Cause<unknown> } | undefined
  readonly tests: Tests

  constructor(tests: Tests) {
    this.tests = tests
  }

  /** Why the outcome of some part is unknown, if it is. */
  get doubt(): Cause.Cause<unknown> | undefined {
    if (this.doubts === undefined) return undefined
    this.settle()
    return this.doubts.values().next().value
  }

  ended(frame: Frame, exit: Exit.Exit<unknown, unknown>): void {
    if (frame.isWaitingToStart) return
    this.followRefusal(frame, exit)
    if (exit._tag === "Failure") {
      this.wasCutOff ||= acts(frame) && isCutOff(exit.cause)
      if (!this.leavesDoubt(frame, exit.cause)) return
      if (isRefusal(exit.cause)) this.rising ??= { frame, cause: exit.cause }
      else this.addDoubt(frame.keyPath, exit.cause)
      return
    }
    this.hasActed ||= acts(frame)
    this.hasWritten ||= accessOf(frame.plan) === "write"
    // A wrapper has the key of its step, and may succeed with another step's result.
    if (frame.node.wraps !== undefined) return
    this.doubts?.delete(frame.keyPath)
    if (frame.repeater === undefined) return
    this.succeeded ??= []
    if (this.succeeded.push(frame) < mostRemembered) return
    this.settle()
    this.succeeded.splice(0, mostRemembered / 2)
  }

  /** Call it as an attempt of the step ends. The step judges that attempt's own error. */
  attemptEnded(attempt: Frame, exit: Exit.Exit<unknown, unknown>): void {
    this.followRefusal(attempt, exit)
    this.rising = undefined
    if (exit._tag === "Success") this.compareWithEarlier(attempt)
  }

  /** Unless the end of `frame` only passes an error up, the refusal was hidden and becomes a doubt. */
  private followRefusal(frame: Frame, exit: Exit.Exit<unknown, unknown>): void {
    const { rising } = this
    if (rising === undefined) return
    const passesUp = exit._tag === "Failure" && !isCutOff(exit.cause) && rising.frame.nearest((each) => each === frame)
    if (passesUp) return
    this.addDoubt(rising.frame.keyPath, rising.cause)
    this.rising = undefined
  }

  /**
   * This attempt of the step has succeeded. If an earlier one did so by other work, such as the other side
   * of a fallback, that work stands and no result tells of it any more.
   */
  private compareWithEarlier(attempt: Frame): void {
    if (attempt.repeater === undefined) return
    if (this.lastSuccess !== undefined) {
      const workOf = (run: Frame) =>
        (this.succeeded ?? []).filter((frame) => acts(frame) && frame.nearest((outer) => outer === run))
      const own = new Set(workOf(attempt).map(({ keyPath }) => keyPath))
      const stray = workOf(this.lastSuccess).find(({ keyPath }) => !own.has(keyPath))
      // Not under its own key path, where its success would settle the doubt.
      if (stray !== undefined) this.addDoubt(`${stray.keyPath}/`, unknownOutcome(stray.path))
    }
    this.lastSuccess = attempt
  }

  /**
   * What `inside`, the findings of a task that a replay will pass over, would have changed here. With `isUnknown`, the
   * task's exit does not tell what it did.
   */
  changesFrom(
    inside: Findings,
    task: Frame,
    exit: Exit.Exit<unknown, unknown>,
    isUnknown: boolean,
  ): Changes | undefined {
    inside.followRefusal(task, exit)
    const doubts = inside.doubt === undefined ? [] : [...inside.doubts!.keys()]
    // The stored copy of an error may have lost its mark.
    if (exit._tag === "Failure" && this.leavesDoubt(task, exit.cause)) doubts.push(task.keyPath)
    else if (isUnknown && accessOf(task.subject) !== "read") doubts.push(task.keyPath)
    const succeeded = this.doubts === undefined ? [] : (inside.succeeded ?? []).map(({ keyPath }) => keyPath)
    const settled = succeeded.filter((keyPath) => this.doubts!.has(keyPath))
    const hasWritten = inside.hasWritten || undefined
    return doubts.length + settled.length > 0 || hasWritten ? { doubts, settled, hasWritten } : undefined
  }

  apply({ doubts, hasWritten, settled }: Changes): void {
    this.hasWritten ||= hasWritten === true
    for (const keyPath of settled) this.doubts?.delete(keyPath)
    for (const keyPath of doubts) this.addDoubt(keyPath, unknownOutcome(keyPath))
  }

  /** A hedge's loser ends after its winner, so a success also settles the doubts that come later. */
  private settle(): void {
    if (this.doubts === undefined || this.doubts.size === 0) return
    for (const frame of this.succeeded ?? []) this.doubts.delete(frame.keyPath)
  }

  mayHaveActed(): void {
    this.hasActed = true
  }

  addDoubt(keyPath: string, cause: Cause.Cause<unknown>): void {
    this.doubts ??= new Map()
    this.doubts.set(keyPath, cause)
  }

  private leavesDoubt(frame: Frame, cause: Cause.Cause<unknown>): boolean {
    if (answersForItself(frame) || accessOf(frame.subject) === "read") return false
    return cause.reasons.some((reason) =>
      reason._tag === "Fail"
        ? isUncertain(reason.error) || this.userSaysUncertain(reason.error)
        : reason._tag === "Interrupt" && this.tests.hasUndo && acts(frame),
    )
  }

  /** The test was written for the action's errors, and may throw on one that the action handles itself. */
  userSaysUncertain(error: unknown): boolean {
    try {
      // From plain JavaScript, the answer may be a match or a code.
      return Boolean(this.tests.uncertainWhen?.(error))
    } catch {
      return true
    }
  }
}
