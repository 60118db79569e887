import type * as Cause from "effect/Cause"
import type { Step } from "../../core/Interceptor.ts"
import type { Status } from "../internal/steps.ts"

/** One run of one node while it is recorded. Wrappers have entries too, which a snapshot folds into their step. */
export class Entry {
  /** Absent on the root, which stands for the whole recording. */
  readonly step: Step | undefined
  readonly parent: Entry | undefined
  readonly depth: number
  readonly sequence: number
  readonly start: number
  /** The plan does not limit how many siblings like this there are, so they are sampled. */
  readonly repeats: boolean
  /** Which run this is of the node that its parent wraps, or 0 if the parent is no wrapper of it. */
  readonly attempt: number

  end: number | undefined
  status: Status = "Running"
  cause: Cause.Cause<unknown> | undefined
  value: string | undefined
  skipReason: string | undefined
  throttled = 0
  undone = false
  /** How many times this wrapper has started the node inside it. */
  runs = 0
  retried = false

  running: Set<Entry> | undefined
  omitted: { [S in Status]?: number } | undefined
  /** How many entries that repeat are kept below this one. */
  size = 0
  private holdsFailure = false
  private endedChildren = 0
  /** 1 for the first of its parent's children to end, and so on. */
  private finish = 0
  private planned: Array<Entry> | undefined
  private sample: Array<Entry> | undefined
  private weakest: Entry | undefined
  /** Always kept: it is the attempt that counted, or the item that the loop waited for. */
  private latest: Entry | undefined

  constructor(step: Step | undefined, parent: Entry | undefined, sequence: number, start: number) {
    this.step = step
    this.parent = parent
    this.depth = parent === undefined ? 0 : parent.depth + 1
    this.sequence = sequence
    this.start = start
    const isPlanned = step?.parent !== undefined && step.parent === parent?.step
    this.attempt = isPlanned && step.wrapped ? ++parent.runs : 0
    this.repeats = this.attempt > 0 ? this.attempt > 1 : !isPlanned || step.freeForm || step.index !== undefined
    if (parent !== undefined) (parent.running ??= new Set()).add(this)
  }

  /** The children that have ended and are kept. */
  get ended(): Array<Entry> {
    return [...(this.planned ?? []), ...(this.sample ?? []), ...(this.latest ? [this.latest] : [])]
  }

  /** Takes in a child that has ended, and keeps at most `limit` of those that repeat. */
  keep(child: Entry, limit: number): void {
    this.running!.delete(child)
    child.finish = ++this.endedChildren
    this.holdsFailure ||= child.holdsFailure || child.status === "Failed"
    this.size += child.weight
    if (!child.repeats) return void (this.planned ??= []).push(child)
    const candidate = this.latest
    this.latest = child
    if (candidate === undefined) return
    const sample = (this.sample ??= [])
    if (sample.length < limit - 1) return void sample.push(candidate)
    const weakest = (this.weakest ??= sample.reduce((a, b) => (Entry.byInterest(a, b) > 0 ? a : b)))
    if (Entry.byInterest(candidate, weakest) > 0) return this.drop(candidate)
    sample[sample.indexOf(weakest)] = candidate
    this.weakest = undefined
    this.drop(weakest)
  }

  /** Applies a lower limit here and everywhere below. */
  resample(limit: number): void {
    for (const child of this.sample?.sort(Entry.byInterest).splice(limit - 1) ?? []) this.drop(child)
    this.weakest = undefined
    for (const child of this.running ?? []) child.resample(limit)
    this.size = 0
    for (const child of this.ended) {
      child.resample(limit)
      this.size += child.weight
    }
  }

  private get weight(): number {
    return this.size + (this.repeats ? 1 : 0)
  }

  private get trouble(): number {
    return this.status === "Failed" ? 3 : this.holdsFailure ? 2 : this.status === "Interrupted" ? 1 : 0
  }

  private drop(child: Entry): void {
    const omitted = (this.omitted ??= {})
    omitted[child.status] = (omitted[child.status] ?? 0) + 1
    this.size -= child.weight
  }

  /** The first to fail, and of the rest the slowest. */
  private static readonly byInterest = (a: Entry, b: Entry): number =>
    b.trouble - a.trouble || (a.trouble === 0 ? b.end! - b.start - (a.end! - a.start) : 0) || a.finish - b.finish
}
