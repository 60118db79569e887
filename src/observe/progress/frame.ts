// Fits the trace of a run in progress onto a screen.
import type { Omitted, Step, Trace } from "../trace/model.ts"
import { lines, type Style } from "../trace/terminal.ts"

/** Keeps the first `running` steps that still run and the last `ended` others, and counts the rest. */
const fold = (steps: ReadonlyArray<Step>, before: Omitted | undefined, running: number, ended: number) => {
  const isRunning = (step: Step) => step.status === "Running"
  const others = steps.filter((step) => !isRunning(step))
  const kept = new Set([
    ...steps.filter(isRunning).slice(0, running),
    ...others.slice(Math.max(others.length - ended, 0)),
  ])
  const children: Array<Step> = []
  let omitted = before
  for (const step of steps) {
    if (!kept.has(step)) omitted = { ...omitted, [step.status]: (omitted?.[step.status] ?? 0) + 1 }
    else if (isRunning(step)) children.push({ ...step, ...fold(step.children, step.omitted, running, ended) })
    else children.push({ ...step, children: [], omitted: undefined })
  }
  return { children, omitted }
}

/** At most `height` lines. A step that has ended takes one, and gives way to those that still run. */
export const frame = (trace: Trace, height: number, style: Style): Array<string> => {
  let shown: Array<string> = []
  for (const [running, ended] of [
    [height, height],
    [height, 3],
    [height, 0],
    [3, 0],
    [1, 0],
  ] as const) {
    const { children: steps, omitted } = fold(trace.steps, trace.omitted, running, ended)
    shown = lines({ ...trace, steps, omitted }, style)
    if (shown.length <= height) break
  }
  return shown.slice(0, height)
}
