// A run in the store in memory.
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Struct from "effect/Struct"
import type { Entry } from "../../record/entries.ts"
import { currentRules } from "../../record/rules.ts"
import { isActive } from "../../record/status.ts"
import { type Answer, type Claim, type Continuation, keysKeptFor } from "../journal.ts"
import type { Holder } from "../session.ts"
import type { Ended, RunRecord } from "../store.ts"

type Mutable<T> = { -readonly [K in keyof T]: T[K] }

/** An entry with its data as text, so that no pass shares an object with the store. */
export type EntryRow = Omit<Entry, "data"> & { readonly data: string }

export interface Row extends Mutable<Omit<RunRecord, "hasRunner" | "holders" | "children">> {
  readonly rules: number
  readonly trace?: string | undefined
  readonly entries: Map<number, EntryRow>
  answers: Array<Answer>
  lastAnswer: number
  /** When each name and idempotency key was sent. */
  readonly sent: Map<string, number>
  readonly isDetached: boolean
  priority: number
  readonly retention: number | undefined
  round: number
  epoch: number
  retry: string | null
  restarts: string
  crashes: number
  /** The last task that it had recorded at its last crash. */
  progress: number
  /** An answer or a cancellation has come that its runner has not read. */
  hasNews: boolean
  /** When it was made due, if it still is. */
  dueAt: number | undefined
  holder: Holder | undefined
  ended: Deferred.Deferred<Ended> | undefined
}

/** It is going on, or stuck. */
export const isOpen = (row: Row | undefined): boolean =>
  row !== undefined && (isActive(row.status) || row.status === "Stuck")

export const startAfresh = (row: Row, { answered, input, taken, version }: Continuation) => {
  const numbers = new Set(taken)
  const isAnswered = (answer: Answer) => answered.some(({ key, name }) => name === answer.name && key === answer.key)
  row.answers = row.answers.filter((answer) => answer.name !== "" && !numbers.has(answer.number) && !isAnswered(answer))
  const latest = [...row.sent.values()].at(-1) ?? 0
  for (const [key, sentAt] of row.sent) if (sentAt < latest - keysKeptFor) row.sent.delete(key)
  row.entries.clear()
  Object.assign(row, { input, version, restarts: "[]", round: row.round + 1, rules: currentRules, progress: 0 })
}

export const claimOf = (row: Row): Claim => ({
  ...Struct.pick(row, ["id", "epoch", "name", "version", "input", "restarts", "rules", "crashes"]),
  ...Struct.pick(row, ["number", "round", "attributes", "parent"]),
  cancel: row.cancelRequested,
  trace: row.trace ?? null,
})

export const endedOf = ({ name, outcome, status, version }: Row): Ended => ({ name, version, status, outcome })

export const entriesOf = (row: Row): Array<Entry> =>
  Array.from(row.entries.values(), (entry): Entry => ({ ...entry, data: JSON.parse(entry.data) })).sort(
    (a, b) => a.seq - b.seq,
  )

/** Resumes those who await the run, if it has stopped. */
export const announceEnd = (row: Row): void => {
  const { ended } = row
  if (ended === undefined || isActive(row.status)) return
  row.ended = undefined
  Deferred.doneUnsafe(ended, Effect.succeed(endedOf(row)))
}
