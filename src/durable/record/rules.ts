// A run ends under the replay rules that it began under. Each fix that changes what is recorded, a path or an
// idempotency key has a switch here, so that the runs which were stored before it finish as they would have.

/** The number that a new run stores. */
export const currentRules = 3

/** What differs between the numbers. */
export interface Rules {
  /** A SQL task on the runs' database was recorded inside its transaction. Under 1 it may have committed with no record. */
  readonly recordsInsideTransactions: boolean
  /**
   * A saga knows of the doubts inside a step's action, and renews keys step by step. Under 1 it went by the step's
   * last error, and a rollback renewed the keys of all its steps.
   */
  readonly sagasSeeInsideSteps: boolean
  /** A request with its default name is `POST` in paths and keys. Under 1 it was `POST host:port`. */
  readonly pathsOmitAddresses: boolean
  /** A step is recorded with what tells it from its namesakes. */
  readonly stepsHaveStamps: boolean
  /** A value that would come back with less than it had is refused. Under 1 the run went on with what was left. */
  readonly refusesLosses: boolean
  /** That a bulkhead let a step in is an event. Under 1 a replay waited for the slot again. */
  readonly recordsAdmissions: boolean
  /** Effect's Clock and Random between tasks give a replay what they gave at first. Under 1 they were the runner's. */
  readonly replaysClockAndRandom: boolean
  /** A plain effect that runs as a step leaves a note. */
  readonly notesPlainEffects: boolean
  /** A task under `Workflow.execute` with a `runId` stops the run. Under 1 it ran again on each replay. */
  readonly refusesOtherRuns: boolean
  /** Where the code waits for something that is not recorded is noted. Before 3 a replay could not tell a new wait. */
  readonly notesUnrecordedWaits: boolean
  /** The start of each step of a hedged saga is an event. Before 3 it was one only after a wait that is not recorded. */
  readonly ordersHedgedSteps: boolean
  /** A policy in what a `use` function makes has other marks than the same policy on its step. Before 3 they met. */
  readonly numbersLateWrappers: boolean
}

export const rulesOf = (number: number): Rules => ({
  recordsInsideTransactions: number >= 2,
  sagasSeeInsideSteps: number >= 2,
  pathsOmitAddresses: number >= 2,
  stepsHaveStamps: number >= 2,
  refusesLosses: number >= 2,
  recordsAdmissions: number >= 2,
  replaysClockAndRandom: number >= 2,
  notesPlainEffects: number >= 2,
  refusesOtherRuns: number >= 2,
  notesUnrecordedWaits: number >= 3,
  ordersHedgedSteps: number >= 3,
  numbersLateWrappers: number >= 3,
})
