import type { Frame } from "../../core/kit/frame.ts"
import type { Entry } from "../record/entries.ts"

interface Queued {
  readonly entry: Entry
  isCommitted: boolean
  /** Set once the code has asked for the event. */
  deliver: (() => void) | undefined
}

export type Draft = Omit<Entry, "seq" | "turn">

/** Stores an entry, and calls `done` once it is committed. */
export type Write = (entry: Entry, done: () => void) => void

const keyOf = (kind: Entry["kind"], step: string) => `${kind} ${step}`

/** Whether a path or an id is that of the step at `outer`, or of something inside it. */
export const isWithin = (path: string, outer: string): boolean =>
  outer === "" || (path.startsWith(outer) && "/@[ ".includes(path.charAt(outer.length)))

/** Code that matches its record need not ask for such an event: it only says when a wait between tasks ended. */
export const isOptional = ({ kind }: Entry): boolean => kind === "Start" || kind === "Slept"

/** Not the note of a plain effect, which stands for its whole route, nor that of a wrapper which let no step in. */
const showsStart = ({ data, kind }: Entry) => kind !== "Plain" && (kind !== "Interrupted" || data.outcome !== undefined)

/**
 * A run's record, and the queue of the events that have yet to be delivered to its code. An event is delivered only after
 * its commit, and only when the code has done all that follows from the one before. As a replay gets the same events in
 * the same way, its races have the same winners, and it starts every step that had been started.
 */
export class History {
  /** Each entry that this execution has read or written, with its step. */
  readonly used = new Map<Entry, Frame>()
  readonly entries: Array<Entry>
  /** The event that was delivered last. */
  latest: Entry | undefined
  /** An event has been delivered that no earlier execution had in this place. */
  isPastRecord = false
  private readonly recorded = new Map<string, Entry>()
  private readonly queued = new Map<Entry, Queued>()
  private readonly queue: Array<Queued>
  private head = 0
  private nextSeq: number
  /** Even, which leaves room for a cancellation between any two. */
  private nextTurn: number
  private toReplay: number
  private readonly write: Write

  constructor(entries: Array<Entry>, write: Write) {
    this.entries = entries
    this.write = write
    for (const entry of entries) this.recorded.set(keyOf(entry.kind, entry.step), entry)
    this.queue = entries
      .filter((entry) => entry.turn !== null)
      .sort((a, b) => a.turn! - b.turn!)
      .map((entry) => ({ entry, isCommitted: true, deliver: undefined }))
    for (const event of this.queue) this.queued.set(event.entry, event)
    this.toReplay = this.queue.length
    this.nextSeq = (entries.at(-1)?.seq ?? 0) + 1
    this.nextTurn = ((this.queue.at(-1)?.entry.turn ?? 0) | 1) + 1
  }

  /** The recorded event whose turn it is, while there is one. */
  get replaying(): Entry | undefined {
    return this.toReplay > 0 ? this.queue[this.head]!.entry : undefined
  }

  /** The next event is recorded, and gets a new turn since a retry of the run took its own away. */
  get isRegaining(): boolean {
    const entry = this.queue[this.head]?.entry
    return entry !== undefined && this.recorded.get(keyOf(entry.kind, entry.step)) === entry
  }

  get canDeliver(): boolean {
    const event = this.queue[this.head]
    return event?.deliver !== undefined && event.isCommitted
  }

  get isDrained(): boolean {
    return this.head === this.queue.length
  }

  /** A recorded event that the code has not asked for, and should have. */
  get unasked(): Entry | undefined {
    return this.queue.slice(this.head).find(({ deliver, entry }) => deliver === undefined && !isOptional(entry))?.entry
  }

  /** What earlier executions recorded. */
  find(kind: Entry["kind"], id: string, step: Frame): Entry | undefined {
    const entry = this.recorded.size === 0 ? undefined : this.recorded.get(keyOf(kind, id))
    if (entry !== undefined) this.used.set(entry, step)
    return entry
  }

  /** Whether an earlier execution recorded something at or inside `step` that this one has not come to. */
  hasMoreOf({ path }: Frame): boolean {
    for (const entry of this.recorded.values()) {
      if (!this.used.has(entry) && isWithin(entry.step, path) && showsStart(entry)) return true
    }
    return false
  }

  note(draft: Draft, step: Frame, done: () => void = () => {}): void {
    this.write(this.add(draft, step), done)
  }

  add(draft: Draft, step: Frame): Entry {
    const entry = { ...draft, seq: this.nextSeq++, turn: null }
    this.entries.push(entry)
    this.used.set(entry, step)
    return entry
  }

  /** Calls `deliver` in the entry's turn. A new one gets the last or, with `first`, the very next. */
  ask(entry: Entry, deliver: () => void, first = false): void {
    const known = this.queued.get(entry)
    if (known !== undefined) {
      known.deliver = deliver
      return
    }
    const event: Queued = { entry, isCommitted: false, deliver }
    entry.turn = first ? (this.latest?.turn ?? 0) + 1 : this.nextTurn
    if (first) this.queue.splice(this.head, 0, event)
    else this.queue.push(event)
    this.nextTurn += 2
    this.write(entry, () => {
      event.isCommitted = true
    })
  }

  /** Gives the last turn to an event that a retry has kept. Its outcome is stored, so it need not wait for that commit. */
  regain(entry: Entry, deliver: () => void, done: () => void): void {
    entry.turn = this.nextTurn
    this.nextTurn += 2
    this.queue.push({ entry, isCommitted: true, deliver })
    this.write(entry, done)
  }

  /** A timer has ended, and the code has not been told yet. */
  get hasTimersOnTheWay(): boolean {
    return this.queue.some(({ entry }, index) => index >= this.head && entry.kind === "Woke")
  }

  /** Gives the last turn to an entry that its task writes by itself. Later events wait until `settleTurn`. */
  reserveTurn(entry: Entry): void {
    const event: Queued = { entry, isCommitted: false, deliver: undefined }
    entry.turn = this.nextTurn
    this.nextTurn += 2
    this.queue.push(event)
    this.queued.set(entry, event)
  }

  /** An entry that is not committed is forgotten. */
  settleTurn(entry: Entry, isCommitted: boolean): void {
    const event = this.queued.get(entry)!
    event.isCommitted = isCommitted
    if (isCommitted) return
    this.queue.splice(this.queue.lastIndexOf(event), 1)
    this.entries.splice(this.entries.lastIndexOf(entry), 1)
    this.queued.delete(entry)
    this.used.delete(entry)
  }

  /** Lets the replay go on without the recorded event whose turn it is. */
  passOver(): void {
    const event = this.queue[this.head]!
    this.recorded.delete(keyOf(event.entry.kind, event.entry.step))
    event.deliver ??= () => {}
  }

  /** Delivers the next event, if that can be done now. */
  deliverNext(): boolean {
    if (!this.canDeliver) return false
    const event = this.queue[this.head]!
    this.latest = event.entry
    if (this.toReplay > 0) this.toReplay--
    else this.isPastRecord = true
    if (++this.head === this.queue.length) this.head = this.queue.length = 0
    event.deliver!()
    return true
  }
}
