// The one rule for a saga step's idempotency key: a step that runs again keeps its key while anything may stand under
// it, and otherwise gets a new one. With the old key after an undo, the other side would answer "done" for something
// that was taken back. With a new key while the old one stands, it would act twice.
import { areRivals } from "../kit/attempts.ts"
import { type Frame, isSaga, type Key, numbered } from "../kit/frame.ts"
import type { Run } from "../kit/run.ts"
import { Findings, type Tests } from "./findings.ts"
import type { Ledger } from "./ledger.ts"

/** One key of one step. */
export class StepKey implements Key {
  readonly number: number
  readonly findings: Findings
  /** The step that used it last, and that step's saga. */
  step: Frame
  ledger: Ledger
  /** How many attempts are running, have succeeded or are in doubt. */
  mayHaveActed = 0
  isUndone = false

  constructor(number: number, step: Frame, ledger: Ledger, findings: Findings) {
    this.number = number
    this.step = step
    this.ledger = ledger
    this.findings = findings
  }

  get stands(): boolean {
    return !this.isUndone && this.mayHaveActed > 0
  }

  /** A step that was refused keeps its key until its saga ends, as it does between its own attempts. */
  get isSpent(): boolean {
    return this.isUndone || (this.mayHaveActed === 0 && this.ledger.current.end !== undefined)
  }
}

/** Only saga steps set a frame's key. */
export const keyOfStep = (step: Frame | undefined): StepKey | undefined => step?.key as StepKey | undefined

interface Place {
  lastNumber: number
  keys: Array<StepKey>
}

/** What one retry or hedge remembers between its attempts. */
interface Book {
  readonly places: Map<string, Place>
  /** For each saga that has committed: the keys that it left standing, and could have undone. */
  readonly commits: Map<string, ReadonlyArray<StepKey>>
}

/** A retry around an endless loop of sagas must not remember them all. Those past this keep their keys until undone. */
const mostRemembered = 10_000

const books = new WeakMap<Frame, Book>()

const bookOf = ({ repeater }: Frame): Book | undefined => {
  if (repeater === undefined) return undefined
  if (!books.has(repeater)) books.set(repeater, { places: new Map(), commits: new Map() })
  return books.get(repeater)
}

const isHedged = (step: Frame) => step.nearest((frame) => frame.traits.races) !== undefined

/** Call it as a saga starts. A durable run that was retried has forgotten the rollback that spent these keys. */
export const recallSpentKeys = (saga: Frame): void => {
  const { retried } = saga.run
  for (const keyPath of retried?.spentBySaga.get(saga.path) ?? []) retried!.spent.add(keyPath)
}

/** For what has become of the keys inside a task, which a replay passes over. */
export const recallKeys = (run: Run, spent: ReadonlyArray<string> = [], standing: ReadonlyArray<string> = []): void => {
  if (spent.length + standing.length === 0) return
  run.retried ??= { spentBySaga: new Map(), spent: new Set(), standing: new Set(), pastAttempts: new Map() }
  for (const keyPath of spent) run.retried.spent.add(keyPath)
  for (const keyPath of standing) run.retried.standing.add(keyPath)
}

/** Whether an earlier execution of a durable run may have left work under the key. A refusal must then not spend it. */
const stoodBefore = (step: Frame, keyPath: string, { hasUndo }: Tests): boolean => {
  const standing = step.run.retried?.standing
  if (standing === undefined || standing.size === 0) return false
  const isCutShort = (frame: Frame) => frame.isTask && standing.has(`${frame.keyPath}/`)
  return standing.has(keyPath) || (!hasUndo && step.nearest(isCutShort) !== undefined)
}

/** Gives the key for a run of a step. */
export const takeKey = (step: Frame, ledger: Ledger, tests: Tests): StepKey => {
  const book = bookOf(step)
  const spent = step.run.retried?.spent
  if (book === undefined && spent === undefined) return new StepKey(1, step, ledger, new Findings(tests))

  const path = step.keyPath
  const place = book?.places.get(path) ?? { lastNumber: 0, keys: [] }
  for (const key of place.keys) key.isUndone ||= spent?.has(numbered(path, key.number)) === true
  place.keys = place.keys.filter((key) => !key.isSpent)
  // Of a saga's hedged attempts all but one are undone, so they cannot share a key that an undo would take back.
  const isShared = (key: StepKey) => !tests.hasUndo || !areRivals(key.step, step, step.nearest(isSaga))
  const standing = place.keys.find(isShared)
  if (standing !== undefined) return Object.assign(standing, { step, ledger })

  do place.lastNumber++
  while (spent?.has(numbered(path, place.lastNumber)))
  const key = new StepKey(place.lastNumber, step, ledger, new Findings(tests))
  if (stoodBefore(step, numbered(path, key.number), tests)) key.mayHaveActed++
  place.keys.push(key)
  if (book !== undefined && (book.places.size < mostRemembered || isHedged(step))) book.places.set(path, place)
  return key
}

export const markUndone = (key: StepKey): void => {
  key.isUndone = true
  const book = bookOf(key.step)
  if (book === undefined || key.number > 1) return
  const path = key.step.keyPath
  if (!book.places.has(path)) book.places.set(path, { lastNumber: 1, keys: [] })
}

/**
 * Call it as a saga that is inside no other ends, with the keys that this run of it answers for. Gives those that an
 * earlier run of it committed, and that still stand beside them.
 */
export const leftByEarlierRuns = (saga: Frame, own: ReadonlyArray<StepKey>, commits: boolean): Array<StepKey> => {
  const book = bookOf(saga)
  if (book === undefined) return []
  const path = saga.keyPath
  const answered = new Set(own)
  const left = (book.commits.get(path) ?? []).filter((key) => !key.isUndone && !answered.has(key))
  if (book.commits.has(path) || (commits && book.commits.size < mostRemembered)) {
    book.commits.set(path, commits ? [...left, ...answered] : left)
  }
  return left
}
