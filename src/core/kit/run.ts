import type { Plan } from "../Plan.ts"
import type { Frame } from "./frame.ts"

/** What retries of a durable run have left. They forget a part of its record, so a replay cannot work this out. */
export interface Retried {
  /** By the path of a saga that starts afresh: the key paths that it had spent. */
  readonly spentBySaga: ReadonlyMap<string, ReadonlyArray<string>>
  /** The key paths spent by the sagas that have started again by now, and by those inside tasks that have ended. */
  readonly spent: Set<string>
  /**
   * The key paths under which work may stand that a replay does not see. One that ends in a slash is a task's, and is for
   * every step inside it that has no undo.
   */
  readonly standing: Set<string>
  /** By the id of a retry: the attempts that no longer count towards its limit. */
  readonly pastAttempts: ReadonlyMap<string, number>
}

/**
 * Set for a durable run that began under the first replay rules. Its sagas must make the choices that its record has,
 * so they go by each step's own error alone. Keys, and what counts as a task, come from here.
 */
export interface FirstRules {
  readonly idempotencyKey: (step: Frame) => string
  readonly isSagaStep: (frame: Frame) => boolean
  readonly isTask: (step: Frame) => boolean
  readonly began: (saga: Frame) => void
  readonly rolledBack: (saga: Frame) => void
}

/** What a step adds to a path. */
export interface Label {
  readonly name: string
  readonly nth: number
}

/**
 * Set for a durable run, which leaves a request's address out of its path. Where one of these gives `undefined`, the
 * step keeps its own name.
 */
export interface Naming {
  /** `isForked`: another fiber than that of the step around it has started it. */
  readonly freeForm: (plan: Plan, isForked: boolean) => string | undefined
  readonly planned: (frame: Frame) => Label | undefined
}

/** What all the frames of one run share. */
export class Run {
  #id: string | undefined
  retried: Retried | undefined
  /** The paths of the sagas that had rolled back before the run was retried. None of them may succeed now. */
  rolledBack: ReadonlySet<string> | undefined
  firstRules: FirstRules | undefined
  naming: Naming | undefined
  /** False for a durable run that began under earlier rules. */
  numbersLateWrappers = true
  /** How many times a durable run has started afresh. Its steps have new keys each time. */
  round = 0
  /** Set for a durable run. While that only repeats its record, it gives the time that the record has come to. */
  replayedTime: (() => number | undefined) | undefined
  /** A retry, a fallback or a hedge has given up an attempt. */
  hasGivenUp = false
  /** Until a late node has run, no wrapper needs to look for one. */
  hasLateNodes = false
  hasIncompleteRollback = false

  constructor(id?: string) {
    this.#id = id
  }

  get isDurable(): boolean {
    return this.naming !== undefined
  }

  // Not from Effect's Random: a seed would make idempotency keys repeat between runs.
  get id(): string {
    return (this.#id ??= globalThis.crypto.randomUUID())
  }
}
