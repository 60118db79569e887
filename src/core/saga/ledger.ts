import type * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { Frame } from "../internal/frame.ts"

/** Why a saga is rolling back. */
export interface Failure {
  readonly cause: Cause.Cause<unknown>
  /** The path of the step that failed, or that was running when the saga was interrupted. */
  readonly step: string
  /** The key that the action being undone had. */
  readonly idempotencyKey: string
}

export type Trigger = Omit<Failure, "idempotencyKey">

/** An attempt of a step that has, or may have, left something to undo. */
export interface Entry {
  readonly frame: Frame
  /** Orders entries across nested sagas. */
  readonly sequence: number
  /** Set when the outcome is unknown: why the attempt ended. */
  readonly doubt: Cause.Cause<unknown> | undefined
  /** Set when the action succeeded, but an interruption kept its caller from hearing that. */
  unheard: Cause.Cause<unknown> | undefined
  readonly undo: ((trigger: Trigger) => Effect.Effect<unknown, unknown>) | undefined
}

/**
 * The entries that `isOpen` picks and that no other has settled. The attempts of a step share a key, so one success
 * settles the questions about the others, and several questions are one.
 */
export const unsettled = (entries: ReadonlyArray<Entry>, isOpen: (entry: Entry) => unknown): Array<Entry> => {
  const keys = new Set(entries.filter((entry) => !isOpen(entry)).map((entry) => entry.frame.idempotencyKey))
  return entries
    .toReversed()
    .filter((entry) => isOpen(entry) && keys.size < keys.add(entry.frame.idempotencyKey).size)
    .reverse()
}

let recorded = 0

/** What one run of a saga has done so far. */
export class Ledger {
  entries: Array<Entry> = []
  /** The step that started last. */
  latest: Frame | undefined
  /** Set once the saga has ended: the saga that took over, or why it rolled back. */
  end: { readonly heir?: Ledger | undefined; readonly trigger?: Trigger | undefined } | undefined
  hasDoubts = false

  record(frame: Frame, undo: Entry["undo"], doubt?: Cause.Cause<unknown>): Entry {
    const entry = { frame, sequence: ++recorded, doubt, unheard: undefined, undo }
    this.entries.push(entry)
    this.hasDoubts ||= doubt !== undefined
    return entry
  }

  /** This ledger, or the one that has taken over from it. */
  get current(): Ledger {
    let heir = this.end?.heir
    while (heir?.end?.heir !== undefined) heir = heir.end.heir
    return heir ?? this
  }

  handTo(heir: Ledger): void {
    // Appending the shorter list to the longer keeps deep nesting linear.
    const [longer, shorter] = heir.entries.length >= this.entries.length ? [heir, this] : [this, heir]
    for (const entry of shorter.entries) longer.entries.push(entry)
    heir.entries = longer.entries
    heir.hasDoubts ||= this.hasDoubts
    this.entries = []
    this.end = { heir }
  }

  /** Empties the ledger, oldest entry first, without the doubts that are settled. */
  take(): Array<Entry> {
    const entries = this.entries.sort((a, b) => a.sequence - b.sequence)
    this.entries = []
    if (!this.hasDoubts) return entries
    const open = new Set(unsettled(entries, (entry) => entry.doubt))
    return entries.filter((entry) => entry.doubt === undefined || open.has(entry))
  }
}

/** The service that `Saga.step` requires and `Saga.make` provides, so that a step outside a saga does not compile. */
export interface Saga {
  readonly _: "effect-flows/Saga"
}

export const CurrentLedger = Context.Service<Saga, Ledger>("effect-flows/Saga")
