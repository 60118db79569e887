// One run of a scenario: set up, run with the planned faults, check, release.
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import { format } from "effect/Formatter"
import * as Random from "effect/Random"
import * as Scope from "effect/Scope"
import { execute } from "../../core/Workflow.ts"
import type { Step } from "../../core/kit/hooks.ts"
import { withInstalled } from "../../core/kit/installed.ts"
import { exitOfRun } from "../../core/kit/incomplete.ts"
import * as Options from "../../core/kit/options.ts"
import * as Warnings from "../../core/kit/warnings.ts"
import { summarize } from "../../core/kit/failure.ts"
import { IsSimulated } from "../../core/kit/simulated.ts"
import { type Settings, type Stall, World } from "../world/World.ts"
import type { Addresses } from "./Addresses.ts"
import { statusOf } from "./ending.ts"
import { DurableRuns } from "./DurableRuns.ts"
import { type PlannedFault, withoutPlan } from "./faults.ts"
import { CurrentImpurities, Impurities, watchImpurities } from "./impurities.ts"
import { Injector } from "./Injector.ts"
import { type Line, Log } from "./Log.ts"
import { nextFaults, readRules } from "./rules.ts"
import type { Outcome, Scenario, Setup } from "./scenario.ts"
import { drawOffset, StartOffsets } from "./StartOffsets.ts"
import { withWatchers } from "./timeLimits.ts"

/** Everything that makes one run differ from another. */
export interface Trial {
  readonly seed: number
  /** With 0, steps that are ready together start together. */
  readonly ordering: number
  /** The most milliseconds by which a parallel branch starts late. */
  readonly maxOffset: number
  readonly faults: ReadonlyArray<PlannedFault>
}

/** What the runs of one search share. */
export class Session {
  readonly containers = new Set<string>()
  /** For each key of the scenario's rules, whether it has named a step. */
  readonly ruleUse = new Map<string, boolean>()
  readonly keysByPath = new Map<string, ReadonlyArray<string>>()
  readonly caller: string
  readonly setup: Setup
  readonly settings: Settings

  constructor(caller: string, setup: Setup, settings: Settings) {
    this.caller = caller
    this.setup = setup
    this.settings = settings
  }
}

export interface Run {
  readonly trial: Trial
  readonly struck: ReadonlyArray<PlannedFault>
  readonly lines: ReadonlyArray<Line>
  readonly addresses: Addresses
  readonly overlapped: boolean
  /** Branches ran side by side, even if no two of their steps did. */
  readonly branched: boolean
  /** How late each branch started. */
  readonly offsets: ReadonlyArray<number>
  /** The paths of the steps that were still under way when the workflow ended. */
  readonly outliving: ReadonlyArray<string>
  /** Real I/O outlasted the patience. */
  readonly lostPatience: boolean
  /** The faults that could follow those that struck. */
  readonly next: ReadonlyArray<PlannedFault>
  /** For a scenario with durable runs. */
  readonly durable: Pick<Log, "hasReplayed" | "hints" | "impurities"> | undefined
  /** Absent if the run never ends. */
  readonly outcome: Outcome | undefined
  /** What is wrong, if anything is. */
  readonly problem: string | undefined
}

const scenarioKeys = Warnings.keysOf<Scenario>({ durable: 0, workflow: 0, invariant: 0, steps: 0 })

const prepare = ({ caller, setup }: Session) =>
  Effect.suspend(() => {
    const made = Effect.isEffect(setup) ? setup : setup()
    return Effect.map(Effect.isEffect(made) ? made : Effect.succeed(made), (scenario): Scenario => {
      Warnings.unknownOptions(`The scenario of ${caller}`, scenario, scenarioKeys)
      Options.effect(caller, "workflow", scenario?.workflow)
      if (typeof scenario.invariant !== "function")
        Options.invalid(caller, "invariant", "a function", scenario.invariant)
      return scenario
    })
  })

const judge = (scenario: Scenario, outcome: Outcome): Effect.Effect<string | undefined> =>
  Effect.suspend(() => {
    const verdict = scenario.invariant(outcome)
    return Effect.isEffect(verdict) ? verdict : Effect.succeed(verdict)
  }).pipe(
    Effect.matchCause({
      onFailure: summarize,
      onSuccess: (verdict) => {
        if (verdict === true || verdict === undefined) return undefined
        return typeof verdict === "string" ? verdict : `it returned ${format(verdict)}`
      },
    }),
  )

const whyEndless = (injector: Injector, stall: Stall, { maxTurns }: Settings, runs?: DurableRuns): string => {
  const paths = (steps: Iterable<Step>) => Array.from(steps, (step) => `"${injector.pathOf(step)}"`).join(", ")
  if (injector.hanging.size > 0) return `${paths(injector.hanging.keys())} hangs, and nothing times it out`
  if (stall === "busy") return `it is still going after ${maxTurns} turns`
  if (injector.running.size > 0) return `${paths(injector.running)} waits for something that never comes`
  return runs?.unanswered.join("; ") || "it waits for something that never comes"
}

const seeded = (seed: string) => Random.withSeed(Effect.service(Random.Random), seed)

const play = Effect.fnUntraced(function* (session: Session, trial: Trial, world: World) {
  const scenario = yield* world.complete(prepare(session))
  const rulesOf = readRules(session, scenario)
  const { containers } = session
  const random = trial.maxOffset === 0 ? undefined : yield* seeded(`${trial.seed}/${trial.ordering}/offsets`)
  const offsets = new StartOffsets(world, random && (() => drawOffset(trial.maxOffset, random)))
  const log = new Log(world, trial.faults)
  const runs = scenario.durable === undefined ? undefined : new DurableRuns(session.caller, scenario.durable, log)
  const withRuns = <A, E>(effect: Effect.Effect<A, E>) => runs?.runners.provide(effect) ?? effect
  const cancel = (runId: string | undefined) => (runId ? runs!.runners.cancel(runId) : fiber.interruptUnsafe())
  // A new id for each run, so that a server which outlives the runs does not take their keys for repeats.
  const runId = globalThis.crypto.randomUUID()
  const injector: Injector = new Injector({ world, log, runId, offsets, rulesOf, containers, cancel })
  const drive = <A, E>(fiber: Fiber.Fiber<A, E>) => Effect.onInterrupt(world.drive(fiber), () => abandon(fiber))
  const abandon = (fiber: Fiber.Fiber<unknown, unknown>) =>
    Effect.suspend(() => (injector.abandon(), world.stop(fiber)))
  const began = world.now
  const observed = () => ({
    trial,
    struck: log.struck,
    addresses: log.addresses,
    lines: log.lines.map((line) => ({ ...line, at: line.at - began })),
    overlapped: injector.overlapped,
    branched: offsets.hasBranches,
    offsets: offsets.drawn,
    outliving: Array.from(injector.running, (step) => injector.pathOf(step)),
    lostPatience: world.lostPatience,
    next: nextFaults(session, log, rulesOf),
    durable: runs && log,
  })
  const endless = (stalled: Fiber.Fiber<unknown, unknown>, problem: string): Effect.Effect<Run> =>
    Effect.as(abandon(stalled), { ...observed(), outcome: undefined, problem })

  const run = execute(scenario.workflow, { runId })
  if (runs !== undefined) yield* watchImpurities
  const fiber = world.start(withInstalled(withRuns(run), injector))
  if (runs !== undefined) {
    const keepUp = Effect.provideService(runs.runners.keepUp, CurrentImpurities, new Impurities(log))
    const runner = world.fork(withInstalled(keepUp, injector))
    yield* Effect.addFinalizer(() => abandon(runner))
  }
  const why = (stall: Stall) => runs?.stuck ?? whyEndless(injector, stall, session.settings, runs)
  const end = yield* drive(fiber)
  if (typeof end === "string") return yield* endless(fiber, why(end))
  const result = end._tag === "Success" ? end.value : { context: {}, exit: Exit.failCause(end.cause) }
  const { context } = result
  const exit = injector.root === undefined ? result.exit : exitOfRun(injector.root, result.exit)
  const status = statusOf(exit, end._tag === "Failure")
  const faults = log.struck.map(withoutPlan).map(log.addresses.show)
  const outcome: Outcome = { status, exit, faults, context, duration: Duration.millis(world.now - began) }

  if (runs !== undefined) {
    // The runs that the workflow did not await go as far as they can. One may stay waiting for a signal.
    const rest = world.fork(runs.runners.allStopped)
    const stall = runs.stuck === undefined ? yield* drive(rest) : undefined
    if (runs.stuck !== undefined) return yield* endless(rest, runs.stuck)
    if (stall === "busy" || (stall === "blocked" && injector.running.size > 0)) return yield* endless(rest, why(stall))
    rest.interruptUnsafe()
  }
  if (injector.late.length > 0) {
    const arriving = world.start(injector.deliverLate)
    if (typeof (yield* drive(arriving)) === "string") return yield* endless(arriving, "a late request never ends")
  }
  return { ...observed(), outcome, problem: yield* world.complete(withRuns(judge(scenario, outcome))) }
})

export const runTrial = Effect.fnUntraced(function* (session: Session, trial: Trial): Effect.fn.Return<Run> {
  const scope = Scope.makeUnsafe()
  const context = (yield* Effect.context()).pipe(
    withWatchers,
    Context.add(IsSimulated, true),
    Context.add(Scope.Scope, scope),
    Context.add(Random.Random, yield* seeded(`${trial.seed}`)),
  )
  const order = trial.ordering === 0 ? undefined : yield* seeded(`${trial.seed}/${trial.ordering}`)
  const world = new World(context, session.settings, order && (() => order.nextDoubleUnsafe()))
  return yield* play(session, trial, world).pipe(
    Effect.scoped,
    Effect.onExit((exit) => world.complete(Scope.close(scope, exit))),
    Effect.ensuring(Effect.sync(() => world.close())),
  )
})
