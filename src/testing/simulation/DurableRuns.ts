// The durable runs of one simulated run: where they can crash, and what the trace says of them.
import { toRun } from "../../durable/inspect/views.ts"
import type { Any } from "../../durable/definition.ts"
import type { Data, EventKind, NoteKind } from "../../durable/record/entries.ts"
import type { Commit } from "../../durable/store/memory/store.ts"
import type { Fault } from "./faults.ts"
import type { Log } from "./Log.ts"
import { Runners } from "./Runners.ts"

/** What a fault calls the commit of an entry, by the path of its step. A task's is that path alone. */
const nouns: Record<EventKind | NoteKind, string> = {
  Task: "",
  Decision: "the choice of",
  Signal: "the answer to",
  Woke: "the wake-up of",
  Slept: "the end of",
  Start: "the start of",
  Cancel: "the cancellation",
  Child: "the end of the child",
  Spawned: "the start of the child",
  Attributes: "the attributes of",
  Continue: "the fresh start at",
  Timer: "the timer of",
  Listening: "the wait of",
  Interrupted: "the interruption of",
  Reading: "the time at",
  Seed: "the seed of Random",
  Plain: "the note of",
  Inner: "a saga step inside",
  Paused: "the run's pause",
  Resumed: "the run's resumption",
  Unrecorded: "the note of the run's waits",
  Outwaited: "the note of a wait",
  Sleeping: "the start of",
}

const dataOf = ({ entry }: Commit): Data => (entry === undefined ? {} : (JSON.parse(entry.data) as Data))
const pathOf = (commit: Commit) => dataOf(commit).path ?? commit.entry!.step

export class DurableRuns {
  readonly runners: Runners
  /** What is wrong with the first run that got stuck. */
  stuck: string | undefined
  /** The runs that a runner has had, each with whether it was released since. */
  private readonly taken = new Map<string, boolean>()
  private readonly counts = new Map<string, number>()
  /** What a fault calls the commit that is being made. */
  private label = ""
  private readonly log: Log

  constructor(caller: string, workflows: ReadonlyArray<Any>, log: Log) {
    this.log = log
    this.runners = new Runners(caller, workflows, (commit, moment) => {
      if (moment === "after") this.describe(commit)
      return (commit.operation === "append" || commit.operation === "release") && this.crashes(commit, moment)
    })
  }

  /** What the runs that sleep for good are waiting for. */
  get unanswered(): Array<string> {
    return this.runners.runs(["Waiting"]).flatMap((record) =>
      toRun(record).waitingFor.flatMap(({ path, signal }) => {
        if (signal === undefined) return []
        const key = signal.key === "" ? "" : ` with the key "${signal.key}"`
        const why = signal.refused === undefined ? "which nobody sends" : `whose answer does not fit: ${signal.refused}`
        return `"${path}" in run "${record.id}" waits for the signal "${signal.name}"${key}, ${why}`
      }),
    )
  }

  private crashes(commit: Commit, when: Fault["when"]): boolean {
    if (when === "before") {
      const { entry } = commit
      const name = entry === undefined ? "the run's status" : `${nouns[entry.kind]} ${pathOf(commit)}`.trim()
      const count = (this.counts.get(name) ?? 0) + 1
      this.counts.set(name, count)
      this.label = count === 1 ? name : `${name} (${count})`
    }
    const crash: Fault = { step: this.label, kind: "crash", when }
    const fault = this.log.planned(crash, (fault) => fault.kind === "crash")
    if (fault === undefined) this.log.crashes.push(crash)
    else this.log.strike(fault, commit.runId)
    return fault !== undefined
  }

  private describe(commit: Commit): void {
    const { entry, operation, runId } = commit
    const ofRun = (text: string) => this.log.add({ step: `run ${runId}`, text })
    if (operation === "signal") ofRun("is sent a signal")
    if (operation === "cancel") ofRun("is asked to cancel")
    if (operation === "retry") ofRun("is retried")
    if (operation === "admit") {
      const wasReleased = this.taken.get(runId)
      this.taken.set(runId, false)
      if (wasReleased === undefined) return ofRun("begins")
      this.log.hasReplayed = true
      ofRun(`${wasReleased ? "wakes up" : "goes to a new runner"}, and its code runs again from the top`)
    }
    if (operation === "release") {
      const { failures, status } = toRun(this.runners.run(runId))
      this.taken.set(runId, true)
      if (status === "Stuck") this.stuck ??= `run "${runId}" is stuck: ${failures[0]!.message}`
      ofRun(status === "Waiting" ? "leaves memory" : status === "Pending" ? "starts afresh" : `stops as ${status}`)
    }
    if (entry?.kind === "Signal") this.log.add({ step: pathOf(commit), text: "gets its answer", run: runId })
    if (entry?.kind === "Woke" && dataOf(commit).label === "deadline") {
      this.log.add({ step: pathOf(commit), text: "times out", run: runId })
    }
  }
}
