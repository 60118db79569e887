import type { Frame } from "../../core/kit/frame.ts"
import type { World } from "../world/World.ts"
import { Addresses } from "./Addresses.ts"
import { describe, type Fault, type PlannedFault } from "./faults.ts"
import type { LimitedCalls } from "./timeLimits.ts"

/** One thing that happened in a run. */
export interface Line {
  readonly at: number
  readonly step: string
  readonly text: string
  readonly isFault?: boolean
  /** The durable run that the step is in. */
  readonly run?: string | undefined
}

/** A moment of a step at which a fault could have struck. */
export interface Site {
  readonly step: Frame
  /** What a fault calls the step. */
  readonly path: string
  readonly when: Fault["when"]
  readonly calls: LimitedCalls
}

/** What has happened in one run, and which of its planned faults have struck. */
export class Log {
  readonly lines: Array<Line> = []
  readonly addresses = new Addresses()
  readonly struck: Array<PlannedFault> = []
  /** Those since the last fault. A fault at an earlier one belongs to another branch of the search. */
  sites: Array<Site> = []
  /** The crashes that could have struck since the last fault. */
  crashes: Array<Fault> = []
  /** The tasks of durable runs, by what a fault calls them. */
  readonly tasks = new Map<string, Frame>()
  /** A durable run's code has run more than once. */
  hasReplayed = false
  /** What a replay did that may be the cause of a violation, in words. */
  readonly hints = new Set<string>()
  /** The calls of `Math.random` and the like between tasks, in words. */
  readonly impurities = new Set<string>()
  isClosed = false
  private readonly world: World
  private readonly faults: ReadonlyArray<PlannedFault>

  constructor(world: World, faults: ReadonlyArray<PlannedFault>) {
    this.world = world
    this.faults = faults
  }

  get now(): number {
    return this.world.now
  }

  add(line: Omit<Line, "at">): void {
    if (!this.isClosed) this.lines.push({ ...line, at: this.world.now })
  }

  /** The fault that is planned for this moment, if it passes the test and has not struck yet. */
  planned(moment: Pick<Fault, "step" | "when">, test: (fault: PlannedFault) => boolean): PlannedFault | undefined {
    const paths = [moment.step, this.addresses.hide(moment.step)]
    const isNow = ({ step, when }: Fault) => paths.includes(step) && when === moment.when
    return this.faults.find((fault) => isNow(fault) && test(fault) && !this.struck.includes(fault))
  }

  strike(fault: PlannedFault, run: string | undefined): void {
    this.struck.push(fault)
    this.sites = []
    this.crashes = []
    this.add({ step: this.addresses.show(fault).step, text: describe(fault), isFault: true, run })
  }
}
