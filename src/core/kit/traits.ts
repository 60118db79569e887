/**
 * What the rest of the library must know of a node in order to run it. Each combinator declares its own. A plan's kind
 * is only a label, so a user's combinator may have any, and runs in the same way.
 */
export interface Traits {
  readonly isSaga: boolean
  readonly isSagaStep: boolean
  readonly isUndo: boolean
  /** It runs its child again after a failure, under the same keys. */
  readonly retries: boolean
  /** It runs attempts of its child side by side, under the same keys. Its one choice is the whole race. */
  readonly races: boolean
  /** It may end with the result of another step than the one that it wraps. */
  readonly hasAlternative: boolean
  /** It runs one child, and is skipped if that is. */
  readonly endsAsItsChild: boolean
  /** It only gives a name to its child. */
  readonly isLabel: boolean
  /** Its children are the nodes of a graph. */
  readonly isGraph: boolean
  /** Its children are branches, which may run at the same time. */
  readonly isParallel: boolean
  /** It interrupts its child after a time. */
  readonly hasDeadline: boolean
  /** It holds or awaits a slot in this process, which a durable run would lose by leaving memory. */
  readonly holdsSlot: boolean
  /** It shares its time with other runs, so a durable run gives it the real clock. */
  readonly sharesTime: boolean
  /** It waits for a time, a signal or another run. */
  readonly waits: boolean
  /** It acts in a run of its own, which can be asked to stop and then still says how it ended. */
  readonly startsRun: boolean
}

export const noTraits: Traits = {
  isSaga: false,
  isSagaStep: false,
  isUndo: false,
  retries: false,
  races: false,
  hasAlternative: false,
  endsAsItsChild: false,
  isLabel: false,
  isGraph: false,
  isParallel: false,
  hasDeadline: false,
  holdsSlot: false,
  sharesTime: false,
  waits: false,
  startsRun: false,
}

export const traits = (...names: ReadonlyArray<keyof Traits>): Traits => {
  const result = { ...noTraits }
  for (const name of names) result[name] = true
  return result
}
