import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Schema from "effect/Schema"
import { failedStep, summarize } from "../../core/kit/failure.ts"
import { printable } from "../../common/text.ts"
import { defectsIn } from "./ending.ts"
import { defaultKinds, describe, Fault, withoutPlan } from "./faults.ts"
import type { Line } from "./Log.ts"
import type { Outcome } from "./scenario.ts"
import type { Bounds, Findings } from "./search.ts"
import { encode } from "./token.ts"
import type { Run, Session } from "./trial.ts"

/** A run broke the invariant, or can never end. Its `message` is the whole report. */
export class Violation extends Schema.TaggedError<Violation>()("Violation", {
  reason: Schema.Literals(["InvariantBroken", "NeverEnds"]),
  /** What the invariant said, or what the run waits for. */
  problem: Schema.String,
  /** The smallest set that does it, in the order that they struck. */
  faults: Schema.Array(Fault),
  /** What each step did, and when. */
  trace: Schema.String,
  /** For `Simulation.replay`. */
  token: Schema.String,
  /** How many runs were made, this one included. */
  runs: Schema.Int,
  message: Schema.String,
}) {}

/** A search that found nothing wrong. */
export interface Report {
  readonly runs: number
  /**
   * Every combination of up to `maxFaults` faults was tried, on a workflow that has no defect without them. If not,
   * `summary` says why. Orderings and start offsets are always a sample.
   */
  readonly complete: boolean
  /** The paths of the steps that could take a fault, with the retries and undos that faults revealed. */
  readonly steps: ReadonlyArray<string>
  /** The keys of the scenario's `steps` that named no step. */
  readonly unusedRules: ReadonlyArray<string>
  /** All that, in words. */
  readonly summary: string
}

const count = (amount: number, noun: string) => `${amount.toLocaleString("en")} ${noun}${amount === 1 ? "" : "s"}`
const time = (millis: number) =>
  Math.round(millis) === 0 ? "0s" : Duration.format(Duration.millis(Math.round(millis)))
const oneLine = (text: string) => printable(text.replace(/[\s\p{Cc}]+/gu, " "))

const linesKeptAtEachEnd = 40

const table = (lines: ReadonlyArray<Line>): Array<string> => {
  // Each fault stays in view, however long the run.
  const isShown = (index: number) =>
    index < linesKeptAtEachEnd || index >= lines.length - linesKeptAtEachEnd || lines[index]!.isFault === true
  const hasSeveralRuns = new Set(lines.flatMap(({ run }) => run ?? [])).size > 1
  const rows = lines.flatMap((line, index) => {
    const step = hasSeveralRuns && line.run !== undefined ? `${line.step} in ${line.run}` : line.step
    return isShown(index) ? [{ ...line, step, index, clock: time(line.at) }] : []
  })
  const clockWidth = Math.max(...rows.map(({ clock }) => clock.length))
  const stepWidth = Math.max(...rows.map(({ step }) => step.length))
  return rows.flatMap(({ clock, index, isFault, step, text }, row) => {
    const line = `${isFault ? ">" : " "} ${clock.padStart(clockWidth)}  ${oneLine(step).padEnd(stepWidth)}  ${oneLine(text)}`
    const gap = index - (rows[row - 1]?.index ?? -1) - 1
    return gap > 0 ? [`  ... ${count(gap, "more line")}`, line] : [line]
  })
}

const ending = (outcome: Outcome | undefined): string => {
  if (outcome === undefined) return "The workflow never ends."
  const after = `after ${time(Duration.toMillis(outcome.duration))}`
  if (outcome.exit._tag === "Success") return `The workflow succeeds ${after}.`
  if (outcome.status === "Cancelled") return `The workflow is cancelled ${after}.`
  return `The workflow fails ${after}: ${oneLine(summarize(outcome.exit.cause))}`
}

export const traceOf = ({ lines, outcome }: Run): string => [...table(lines), `  ${ending(outcome)}`].join("\n")

const unusedRules = ({ ruleUse }: Session) => Array.from(ruleUse).flatMap(([key, used]) => (used ? [] : [key]))

/** What in the replays of a durable run may have caused it. */
const suspects = ({ durable, struck }: Run): Array<string> => {
  if (durable?.hasReplayed !== true) return []
  const found = [
    ...Array.from(
      durable.impurities,
      (call) => `The code calls ${call}, which gives a replay another value. Use Effect's Random or Clock, or a task.`,
    ),
    ...durable.hints,
  ]
  if (found.length > 0 || struck.some(({ kind }) => kind !== "crash")) return found
  return ["No task ran twice, but the code between tasks did. If that has a side effect, put it in a Task.make."]
}

export const violation = (run: Run, problem: string, runs: number): Violation => {
  const { outcome, overlapped, struck, trial } = run
  const faults = struck.map(withoutPlan).map(run.addresses.show)
  const [trace, token] = [traceOf(run), encode({ ...trial, faults: struck })]
  const given = faults.length === 0 ? "with no fault" : `with ${count(faults.length, "fault")}`
  const reordered = overlapped && trial.ordering > 0 ? ", in one ordering of the parallel steps" : ""
  const order = run.offsets.some((offset) => offset > 0) ? ", when a parallel branch starts late" : reordered
  const hint =
    outcome === undefined && faults.some(({ kind }) => kind === "hang")
      ? `Give the step a timeout (an undo, a compensationTimeout), or rule the fault out with except: ["hang"].`
      : ""
  const message = [
    `${outcome === undefined ? "The run never ends" : "The invariant breaks"} ${given}${order}: ${problem.replace(/[^\n\t]+/g, printable)}`,
    faults.map((fault, index) => `  ${index + 1}. ${oneLine(fault.step)} ${describe(fault)}`).join("\n"),
    trace,
    hint,
    suspects(run).map(oneLine).join("\n"),
    `Found in run ${runs}. To see it again: Simulation.replay(setup, "${token}")`,
  ]
    .filter((part) => part !== "")
    .join("\n\n")
  const reason = outcome === undefined ? "NeverEnds" : "InvariantBroken"
  return new Violation({ reason, problem, faults, trace, token, runs, message })
}

const quoted = (texts: Iterable<string>) => Array.from(texts, (text) => JSON.stringify(text)).join(", ")

const causeOf = ({ outcome }: Run) => (outcome?.exit._tag === "Failure" ? outcome.exit.cause : Cause.empty)

const located = (cause: Cause.Cause<unknown>): string => {
  const step = failedStep(cause)
  return oneLine(`${step === undefined ? "" : ` at "${step}"`} (${summarize(cause)})`)
}

const defectOf = (run: Run) => located(Cause.fromReasons(defectsIn(causeOf(run)).slice(0, 1)))
const upTo = (faults: number) => `every combination of up to ${count(faults, "fault")}`

/** Each reason for which a search is not complete. */
const gaps = ({ kinds, maxFaults }: Bounds, { commits, depth, died, outliving, ranOut, steps, strayed }: Findings) => {
  const advice = kinds.length === 0 ? `"faults" is empty` : "Make each call a Task or a Saga.step"
  return [
    died?.struck.length === 0 && `with no fault, the workflow dies of a defect${defectOf(died)}`,
    steps.size + commits.size === 0 && maxFaults > 0 && `no step could take a fault. ${advice}`,
    outliving.size > 0 && `the workflow ends, and the invariant is checked, with ${quoted(outliving)} still under way`,
    ranOut && `it stopped at maxRuns${depth > 0 ? `, having tried ${upTo(depth)}` : ""}`,
    strayed > 0 &&
      `${count(strayed, "run")} did not reach a planned fault, so the workflow does not run the same way each time`,
  ].filter((gap) => gap !== false)
}

/** What else limits the meaning of a pass. */
const caveats = (bounds: Bounds, found: Findings) => {
  const { died, failsAnyway, hadOffsets, impatient, impurities, isDurable, overlapped } = found
  const { kinds, maxOffset, orderings, seed } = bounds
  const isNarrowed =
    kinds.length > 0 && defaultKinds.some((kind) => !kinds.includes(kind) && (isDurable || kind !== "crash"))
  return [
    isNarrowed && `The only kinds of fault were ${kinds.join(", ")}.`,
    failsAnyway !== undefined &&
      failsAnyway !== died &&
      `With no fault the workflow fails${located(causeOf(failsAnyway))}, so any steps beyond that were not tried.`,
    died !== undefined &&
      died.struck.length > 0 &&
      `The workflow dies of a defect${defectOf(died)} when ${died.struck
        .map(died.addresses.show)
        .map((fault) => `${oneLine(fault.step)} ${describe(fault)}`)
        .join(" and ")}.`,
    impurities.size > 0 && `The code calls ${[...impurities].join(", and ")}, which gives a replay another value.`,
    impatient > 0 && `In ${count(impatient, "run")}, real I/O outlasted the patience and counted as hung.`,
    overlapped && `Parallel steps ran in ${count(orderings, "ordering")}, from seed ${seed}.`,
    hadOffsets && `Branches started up to ${time(maxOffset)} late in ${count(orderings, "sample")}, from seed ${seed}.`,
  ].filter((caveat) => caveat !== false)
}

export const report = (session: Session, bounds: Bounds, found: Findings): Report => {
  const { commits, runs, steps } = found
  const unused = unusedRules(session)
  const missing = gaps(bounds, found)
  const complete = missing.length === 0
  const summary = [
    `The invariant held in ${count(runs, "run")}, over ${count(steps.size, "step")}${commits.size > 0 ? ` and ${count(commits.size, "commit")}` : ""}.`,
    ...(complete ? [`The search is complete: it tried ${upTo(bounds.maxFaults)}.`] : []),
    ...missing.map((gap) => `The search is not complete: ${gap}.`),
    ...caveats(bounds, found),
    ...(unused.length > 0 ? [`No step matches the rule for ${quoted(unused)}.`] : []),
  ].join(" ")
  return { runs, complete, steps: Array.from(steps), unusedRules: unused, summary }
}
