// The trace of a durable run, from its record. The record has only tasks, decisions and waits, so the steps around them
// come from their paths, and span what they hold.
import type * as Runs from "../Runs.ts"
import type { Status } from "../../observe/Trace.ts"
import { clip } from "../../common/text.ts"
import { endOf, type Omitted, type Step, type Trace } from "../../observe/trace/model.ts"

export const tones: Record<Runs.Status, Status> = {
  Pending: "Running",
  Running: "Running",
  Waiting: "Running",
  Success: "Success",
  Failed: "Failed",
  Cancelled: "Interrupted",
  RollbackIncomplete: "Failed",
  Stuck: "Failed",
}

const stepTones = { Success: "Success", Failed: "Failed", Interrupted: "Interrupted", Waiting: "Running" } as const

/** The most items or attempts that are shown under one step. */
const sample = 50

interface Place {
  readonly label: Pick<Step, "name" | "path" | "index"> & { readonly kind?: "Attempt" | "Undo" }
  readonly records: Array<Runs.Step>
  readonly inner: Map<string, Place>
}

const inside = ({ inner }: Place, key: string, label: Place["label"]): Place =>
  inner.get(key) ?? inner.set(key, { label, records: [], inner: new Map() }).get(key)!

// A name, its occurrence, and then the marks of items, attempts and undos: `charge#2@3` or `items[4]`.
const segments = /((?:\\.|[^\\/@[#]|[[#](?!\d))*)(#\d+)?((?:\[\d+\]|@[^/@[]*)*)(?:\/|$)/gs

const placeOf = (root: Place, path: string): Place => {
  let place = root
  let index: number | undefined
  for (const match of path.matchAll(segments)) {
    const [whole, escaped = "", occurrence = "", marks = ""] = match
    if (whole === "") continue
    const name = escaped.replace(/\\(.)/gs, "$1")
    const here = path.slice(0, match.index) + escaped + occurrence
    // The undo of a step stands beside it.
    const isUndo = /@undo\b/.test(marks)
    place = inside(place, here + (isUndo ? "@undo" : ""), { name, path: here, index, ...(isUndo && { kind: "Undo" }) })
    const attempt = /@(?:hedge)?(\d+)/.exec(marks)?.[1]
    if (attempt !== undefined)
      place = inside(place, attempt, { name: `attempt ${attempt}`, path: here + marks, kind: "Attempt" })
    if (marks.includes("@fallback")) place = inside(place, "@fallback", { name: "fallback", path: `${here}@fallback` })
    const item = /\[(\d+)\]/.exec(marks)?.[1]
    index = item === undefined ? undefined : Number(item)
  }
  return place
}

const sampled = (steps: Array<Step>): Pick<Step, "children" | "omitted"> => {
  const repeats = steps.filter(({ index, kind }) => index !== undefined || kind === "Attempt" || kind === "Undo")
  const isCalm = (step: Step) => Number(step.status === "Success")
  const dropped = new Set(repeats.sort((a, b) => isCalm(a) - isCalm(b) || b.duration - a.duration).slice(sample))
  const omitted: { -readonly [S in keyof Omitted]: number } = {}
  for (const { status } of dropped) omitted[status] = (omitted[status] ?? 0) + 1
  return { children: steps.filter((step) => !dropped.has(step)), omitted: dropped.size === 0 ? undefined : omitted }
}

export const traceOf = (run: Runs.Run, steps: ReadonlyArray<Runs.Step>, now: number): Trace => {
  const startedAt = run.createdAt.epochMilliseconds
  const end = run.completedAt?.epochMilliseconds ?? now
  const failures = run.failures.filter(({ kind }) => kind !== "Interruption")
  const root: Place = { label: { name: run.name, path: "" }, records: [], inner: new Map() }
  for (const step of steps) placeOf(root, step.path).records.push(step)

  const byStart = (a: Step, b: Step) => a.start - b.start
  const spanOf = (step: Runs.Step) => ({
    start: step.startedAt.epochMilliseconds - startedAt,
    end: (step.completedAt?.epochMilliseconds ?? end) - startedAt,
    status: step.kind === "Deadline" ? ("Failed" as const) : stepTones[step.status],
  })

  /** What a step did before its second attempt is its first. */
  const withFirstAttempt = (place: Place): Place => {
    if (![...place.inner.values()].some(({ label }) => label.kind === "Attempt")) return place
    const later = [...place.inner].filter(([key, { label }]) => label.kind === "Attempt" || key === "@fallback")
    const inner = new Map(place.inner)
    for (const [key] of later) inner.delete(key)
    const records = place.records.filter(({ label }) => !/^(retry|backoff) /.test(label ?? ""))
    const first: Place = { label: { name: "attempt 1", path: place.label.path, kind: "Attempt" }, records, inner }
    return {
      ...place,
      records: [],
      inner: new Map(records.length + inner.size === 0 ? later : [["1", first], ...later]),
    }
  }

  const toStep = (given: Place): Step => {
    const { inner, label, records } = withFirstAttempt(given)
    const children = Array.from(inner.values(), toStep).sort(byStart)
    const undone = new Set(
      children.filter(({ kind, status }) => kind === "Undo" && status === "Success").map(({ path }) => path),
    )
    const own = records.map(spanOf)
    const spans = [...own, ...children.map((child) => ({ ...child, end: endOf(child) }))].sort((a, b) => a.end - b.end)
    const start = spans.reduce((first, span) => Math.min(first, span.start), Infinity)
    const attempts = children.filter(({ kind }) => kind === "Attempt").length
    const isBlamed = failures.some(
      ({ step }) => step?.startsWith(label.path) && /^($|[/@[])/.test(step.slice(label.path.length)),
    )
    const hasRolledBack = children.some(({ kind }) => kind === "Undo") && run.status !== "Success"
    const last = (hasRolledBack ? children.findLast(({ kind }) => kind !== "Undo") : undefined) ?? spans.at(-1)!
    const isTimedOut = records.some(({ kind }) => kind === "Deadline")
    const hasFailed = (isBlamed && label.kind === undefined) || (isTimedOut && last.status === "Interrupted")
    const status = spans.some(({ status }) => status === "Running") ? "Running" : hasFailed ? "Failed" : last.status
    const error = records.flatMap((record) => record.failures).find(({ kind }) => kind !== "Interruption")?.message
    return {
      ...label,
      kind:
        label.kind ??
        (records.some(({ kind }) => kind === "Signal") ? "Signal" : children.length > 0 ? "Group" : "Task"),
      status,
      start,
      duration: spans.at(-1)!.end - start,
      attempts: attempts > 1 ? attempts : undefined,
      error: isTimedOut ? "Timed out" : error && clip(error, 500),
      ...sampled(
        children.map((child) => (child.kind !== "Undo" && undone.has(child.path) ? { ...child, undone: true } : child)),
      ),
    }
  }

  const status = tones[run.status]
  const top = Array.from(root.inner.values(), toStep).sort(byStart)
  return {
    runId: run.id,
    status,
    startedAt,
    duration: top.reduce((most, step) => Math.max(most, endOf(step)), end - startedAt),
    error: failures[0]?.message,
    // The one step that holds the others stands as the run does.
    steps: top.length === 1 && top[0]!.children.length > 0 ? [{ ...top[0]!, status }] : top,
  }
}
