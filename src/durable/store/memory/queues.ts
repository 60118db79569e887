// The queue of one workflow in the store in memory. `../queues.ts` has the rules.
import { type Limits, type Move, type Queued, room, serve, shareOf, type Slot, sort, type Starts } from "../queues.ts"
import type { Row } from "./row.ts"

interface Key {
  /** Those that are delayed, waiting or held. */
  readonly runs: Set<Row>
  /** By priority, then oldest first. */
  readonly waiting: Array<Row>
  held: number
}

const queuedOf = ({ cancelRequested, epoch, id, queueKey, slot, startAt }: Row): Queued => ({
  id,
  key: queueKey!,
  slot: slot!,
  startAt,
  hasBegun: epoch > 0,
  cancelRequested,
})

const oldestFirst = (a: Row, b: Row) => a.number - b.number
const isAhead = (a: Row, b: Row) => (b.priority - a.priority || oldestFirst(a, b)) < 0

export class Queue {
  limits: Limits = {}
  /** The version that the limits are from. */
  version = -1
  private readonly bySlot = {
    arriving: new Set<Row>(),
    delayed: new Set<Row>(),
    held: new Set<Row>(),
    freed: new Set<Row>(),
  }
  /** Those that have a slot of any kind. */
  private readonly rows = new Map<string, Row>()
  private readonly keys = new Map<string, Key>()
  private readonly line = new Set<string>()
  private starts: Starts = []

  setSlot(row: Row, slot: Slot | null): void {
    const key = this.keys.get(row.queueKey!) ?? { runs: new Set(), waiting: [], held: 0 }
    if (row.slot === "waiting") key.waiting.splice(key.waiting.indexOf(row), 1)
    else if (row.slot !== null) this.bySlot[row.slot].delete(row)
    key.held += Number(slot === "held") - Number(row.slot === "held")
    row.slot = slot
    if (slot === null) this.rows.delete(row.id)
    else this.rows.set(row.id, row)
    if (slot === "waiting") key.waiting.splice(key.waiting.findLastIndex((other) => isAhead(other, row)) + 1, 0, row)
    else if (slot !== null) this.bySlot[slot].add(row)
    if (slot === "delayed" || slot === "waiting" || slot === "held") key.runs.add(row)
    else key.runs.delete(row)
    if (key.runs.size > 0) this.keys.set(row.queueKey!, key)
    else this.keys.delete(row.queueKey!)
  }

  /** Does at once what a move would do for a run that is freed. */
  forget(row: Row): void {
    this.setSlot(row, null)
    this.line.add(row.queueKey!)
  }

  holdersOf(key: string): Array<Row> {
    return [...(this.keys.get(key)?.runs ?? [])].filter(({ slot }) => slot === "held").sort(oldestFirst)
  }

  /** No runner has had the queue in its code, and the runner that one of its runs is waiting for may bring the limits. */
  awaitsLimits(isServed: (row: Row) => boolean): boolean {
    return this.version < 0 && ![...this.bySlot.arriving, ...this.bySlot.delayed].every(isServed)
  }

  /** Makes every move that can be made now. Gives the time at which there may be another, or `Infinity`. */
  advance(now: number, moveRun: (run: Move["runs"][number], row: Row) => void): number {
    const { arriving, delayed, freed, held } = this.bySlot
    const make = ({ joining, runs, served, starts }: Move) => {
      for (const run of runs) moveRun(run, this.rows.get(run.id)!)
      for (const key of served) this.line.delete(key)
      for (const key of joining) this.line.add(key)
      this.starts = starts ?? this.starts
    }
    while (true) {
      const news = [...arriving, ...freed, ...[...delayed].filter(({ startAt }) => startAt! <= now)].sort(oldestFirst)
      if (news.length > 0) {
        const keys = new Set(this.limits.whenBusy === undefined ? [] : news.map(({ queueKey }) => queueKey!))
        const others = [...keys].flatMap((key) => [...(this.keys.get(key)?.runs ?? [])]).sort(oldestFirst)
        make(sort(this.limits, news.map(queuedOf), others.map(queuedOf), now))
        continue
      }
      const { free, until } = room(this.limits, held.size, this.starts, now)
      if (free > 0 && this.line.size > 0) {
        make(serve(this.limits, this.heads(free), this.starts, now))
        continue
      }
      return [...delayed].reduce((next, { startAt }) => Math.min(next, startAt!), this.line.size > 0 ? until : Infinity)
    }
  }

  private heads(free: number) {
    const first: Array<string> = []
    for (const key of this.line) if (first.push(key) === free) break
    return first.map((key) => {
      const { held = 0, waiting = [] } = this.keys.get(key) ?? {}
      return { key, held, waiting: waiting.slice(0, shareOf(free, first.length)).map(({ id }) => id) }
    })
  }
}
