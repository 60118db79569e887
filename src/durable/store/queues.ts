// What both stores do with a queue. A run of a workflow that has one is not due until the queue has given it a slot.
//
//   slot       means                                          next
//   arriving   new to the queue or retried, and not yet seen  delayed or waiting, unless it is skipped
//   delayed    its time has not come                          waiting
//   waiting    in the line of its key                         held
//   held       due, going on, Stuck, or replaced and not      freed
//              wholly rolled back
//   freed      it has ended, and its key has yet to hear      none
//
// Those who start and end runs change only their own rows. All else is a `Move`, which a runner works out here from what
// it has read, and which the store makes whole or not at all. The keys that may have a run to start stand in one line.
import * as Arr from "effect/Array"

export type Slot = "arriving" | "delayed" | "waiting" | "held" | "freed"

/** It is stored as JSON. What is left out has no limit. */
export interface Limits {
  readonly concurrency?: number | undefined
  readonly perKey?: number | undefined
  readonly rate?: { readonly limit: number; readonly per: number } | undefined
  readonly whenBusy?: "skip" | "replace" | undefined
}

export interface Queued {
  readonly id: string
  readonly key: string
  readonly slot: Slot
  readonly startAt: number | null
  readonly hasBegun: boolean
  readonly cancelRequested: boolean
}

/** The first keys of the line, each with the slots that it holds and its first runs: by priority, then oldest first. */
export interface Head {
  readonly key: string
  readonly held: number
  readonly waiting: ReadonlyArray<string>
}

/** When runs have been started within the period of the rate, and how many. Oldest first. */
export type Starts = ReadonlyArray<readonly [at: number, count: number]>

export interface Move {
  /** Each must still have the slot `from`. One with a `reason` is cancelled, and has no `to`. */
  readonly runs: ReadonlyArray<{
    readonly id: string
    readonly from: Slot
    readonly to?: Slot | undefined
    readonly reason?: string | undefined
  }>
  /** The keys that leave the line. */
  readonly served: ReadonlyArray<string>
  /** The keys that then join its end, unless they are in it. */
  readonly joining: ReadonlyArray<string>
  readonly starts?: Starts | undefined
}

/** The most runs in one move. */
export const mostMoved = 500

/**
 * Takes note of `news`: the runs that are arriving, freed, or delayed and due, oldest first. With `whenBusy`, `others`
 * are the runs of the same keys that are delayed, waiting or held, oldest first.
 */
export const sort = (limits: Limits, news: ReadonlyArray<Queued>, others: ReadonlyArray<Queued>, now: number): Move => {
  const { perKey = Infinity, whenBusy } = limits
  const runs = new Map<string, Move["runs"][number]>()
  const byKey = Arr.groupBy(others, ({ key }) => `:${key}`)
  const cancel = ({ id, slot }: Queued, reason: string) => runs.set(id, { id, from: slot, reason })

  for (const run of news) {
    const { id, key, slot } = run
    if (runs.has(id)) continue
    const to = slot === "freed" ? undefined : (run.startAt ?? now) > now ? "delayed" : "waiting"
    runs.set(id, { id, from: slot, to })
    if (slot !== "arriving" || whenBusy === undefined) continue
    const rivals = byKey[`:${key}`] ?? []
    // A run that is retried only waits.
    if (!run.hasBegun && whenBusy === "skip" && rivals.length >= perKey) {
      cancel(run, `it was skipped, since run ${JSON.stringify(rivals[0]!.id)} had its key`)
      continue
    }
    const staying = whenBusy === "skip" ? rivals : rivals.filter(({ cancelRequested }) => !cancelRequested)
    const excess = run.hasBegun ? 0 : Math.max(staying.length + 1 - perKey, 0)
    for (const rival of staying.slice(0, excess)) cancel(rival, `it was replaced by run ${JSON.stringify(id)}`)
    byKey[`:${key}`] = Arr.append(staying.slice(excess), run)
  }
  return { runs: [...runs.values()], served: [], joining: [...new Set(news.map(({ key }) => key))] }
}

const recent = ({ rate }: Limits, starts: Starts, now: number) => starts.filter(([at]) => at + (rate?.per ?? 0) > now)

/** How many runs may start now, with `held` slots taken. If the rate allows none, `until` says when it will. */
export const room = (limits: Limits, held: number, starts: Starts, now: number) => {
  const { concurrency = Infinity, rate } = limits
  const counted = recent(limits, starts, now)
  const byRate = (rate?.limit ?? Infinity) - counted.reduce((sum, [, count]) => sum + count, 0)
  return {
    free: Math.max(Math.min(concurrency - held, byRate, mostMoved), 0),
    until: byRate > 0 ? Infinity : counted[0]![0] + rate!.per,
  }
}

/** Adds starts. Those within a hundredth of the period count as the latest of them, which keeps the list short. */
const withStarts = (limits: Limits, starts: Starts, count: number, now: number): Starts => {
  const counted = recent(limits, starts, now)
  const last = counted.at(-1)
  const part = (at: number) => Math.floor((at * 100) / limits.rate!.per)
  if (last === undefined || part(last[0]) < part(now)) return [...counted, [now, count]]
  return [...counted.slice(0, -1), [Math.max(last[0], now), last[1] + count]]
}

/** How many runs to read of each of `keys` heads, for `free` slots. */
export const shareOf = (free: number, keys: number): number => Math.floor(free / keys)

/** Gives slots to the runs of `heads`, which are at most as many as there is room for. Keys take turns. */
export const serve = (limits: Limits, heads: ReadonlyArray<Head>, starts: Starts, now: number): Move => {
  const chosen = heads.map(({ held, waiting }) => waiting.slice(0, Math.max((limits.perKey ?? Infinity) - held, 0)))
  const inTurns = chosen.flatMap((ids) => ids.map((id, round) => ({ id, round }))).sort((a, b) => a.round - b.round)
  return {
    runs: inTurns.map(({ id }) => ({ id, from: "waiting", to: "held" })),
    served: heads.map(({ key }) => key),
    // A key that could start nothing comes back with its next arrival or end.
    joining: heads.filter((_, index) => chosen[index]!.length > 0).map(({ key }) => key),
    starts: limits.rate && inTurns.length > 0 ? withStarts(limits, starts, inTurns.length, now) : undefined,
  }
}
