/** One way of doing a unit of work. */
export type Contender = () => unknown

export interface Comparison {
  readonly name: string
  /** How many operations one call of a contender does, to report the time of one. Default: 1. */
  readonly operations?: number
  readonly ours: Contender
  readonly rivals: Record<string, Rival>
  /** Default: 15. */
  readonly rounds?: number
}

export interface Rival {
  readonly run: Contender
  /** The target for our time divided by the rival's. */
  readonly atMost?: number
  /** The target for the rival's time divided by ours. */
  readonly fasterBy?: number
}

const roundMillis = 60

export const median = (values: ReadonlyArray<number>): number => values.toSorted((a, b) => a - b)[values.length >> 1]!

const time = async (run: Contender, calls: number): Promise<number> => {
  const start = performance.now()
  for (let call = 0; call < calls; call++) await run()
  return (performance.now() - start) / calls
}

/** Warms a contender up, and finds how many calls fill a round. */
const calibrate = async (run: Contender): Promise<number> => {
  let calls = 0
  const start = performance.now()
  for (; performance.now() - start < 4 * roundMillis; calls++) await run()
  return Math.ceil(calls / 4)
}

export const formatMillis = (millis: number): string => {
  const [value, unit] = millis < 0.001 ? [millis * 1e6, "ns"] : millis < 1 ? [millis * 1e3, "µs"] : [millis, "ms"]
  return `${Number(value.toPrecision(3))} ${unit}`
}

/** Prints a figure, and whether it meets its target. */
export const report = (name: string, figure: string, target?: { readonly text: string; readonly met: boolean }): void =>
  console.log(`  ${name}: ${figure}${target ? `  [target ${target.text}: ${target.met ? "met" : "MISSED"}]` : ""}`)

/** Runs the contenders in turn, round after round, and prints the median of the rounds' ratios. */
export const compare = async ({ name, operations = 1, ours, rivals, rounds = 15 }: Comparison): Promise<void> => {
  const contenders = [ours, ...Object.values(rivals).map((rival) => rival.run)]
  const calls: Array<number> = []
  for (const run of contenders) calls.push(await calibrate(run))
  const times = contenders.map((): Array<number> => [])
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const index = (round + turn) % contenders.length
      times[index]!.push(await time(contenders[index]!, calls[index]!))
    }
  }
  const each = (index: number) => formatMillis(median(times[index]!) / operations)
  report(name, each(0))
  Object.entries(rivals).forEach(([rival, { atMost, fasterBy }], index) => {
    const ratio = median(times[0]!.map((own, round) => own / times[index + 1]![round]!))
    if (fasterBy !== undefined) {
      const target = { text: `at least ${fasterBy}x`, met: 1 / ratio >= fasterBy }
      report(`  ${rival}`, `${each(index + 1)}; ours is ${(1 / ratio).toFixed(2)}x as fast`, target)
    } else {
      const target = atMost === undefined ? undefined : { text: `at most ${atMost}x`, met: ratio <= atMost }
      report(`  ${rival}`, `${each(index + 1)}; ours takes ${ratio.toFixed(2)}x the time`, target)
    }
  })
}

/** The live heap in megabytes, after a full collection. */
export const liveHeap = (): number => {
  globalThis.gc!()
  return process.memoryUsage().heapUsed / 1e6
}
