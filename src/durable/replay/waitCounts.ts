import { isWithin } from "./history.ts"

export type Counts = ReadonlyArray<readonly [path: string, count: number]>

/** By path, how many waits the code has, beside how many the record says. The work follows the differences alone. */
export class WaitCounts {
  /** Where the code has more than the record says, and by how many. */
  readonly extra = new Map<string, number>()
  /** Where it has fewer. */
  readonly missing = new Map<string, number>()
  private readonly actual = new Map<string, number>()
  private readonly noted = new Map<string, number>()
  /** The counts that the record has yet to say, the next one last. */
  private readonly upcoming = new Map<string, Array<number>>()

  /** `recorded` is all that the record says, in order. */
  constructor(recorded: Counts) {
    for (const [path, count] of recorded.toReversed()) {
      if (!this.upcoming.has(path)) this.upcoming.set(path, [])
      this.upcoming.get(path)!.push(count)
    }
  }

  has(path: string): boolean {
    return this.actual.has(path)
  }

  get differ(): boolean {
    return this.extra.size > 0 || this.missing.size > 0
  }

  add(path: string, change: 1 | -1): void {
    put(this.actual, path, (this.actual.get(path) ?? 0) + change)
    this.compare(path)
  }

  read(counts: Counts): void {
    for (const [path, count] of counts) {
      put(this.noted, path, count)
      this.upcoming.get(path)?.pop()
      this.compare(path)
    }
  }

  /** Gives what the record has to say for the two to agree, and takes that as said. */
  settle(): Counts {
    const paths = [...this.extra.keys(), ...this.missing.keys()]
    const counts = paths.map((path) => [path, this.actual.get(path) ?? 0] as const)
    this.read(counts)
    return counts
  }

  /** A wait that is missing further in may have ended sooner this time, and led to one here. */
  hasUnknown(path: string): boolean {
    let unknown = this.extra.get(path) ?? 0
    for (const [inner, count] of this.missing) {
      if (unknown <= 0) break
      if (isWithin(inner, path)) unknown -= count
    }
    return unknown > 0 && !this.isAhead(path)
  }

  /** The earlier execution was waiting here too, and came to as many waits before it was done. This one was quicker. */
  private isAhead(path: string): boolean {
    const actual = this.actual.get(path)!
    const next = this.upcoming.get(path)?.findLast((count) => count === 0 || count >= actual) ?? 0
    return this.noted.has(path) && next > 0
  }

  private compare(path: string): void {
    const difference = (this.actual.get(path) ?? 0) - (this.noted.get(path) ?? 0)
    put(this.extra, path, difference)
    put(this.missing, path, -difference)
  }
}

const put = (counts: Map<string, number>, path: string, count: number) => {
  if (count > 0) counts.set(path, count)
  else counts.delete(path)
}
