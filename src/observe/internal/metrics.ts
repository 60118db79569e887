import * as Metric from "effect/Metric"
import type { Step } from "../../core/Interceptor.ts"
import { kindOf } from "./steps.ts"

const metricsWith = (attributes: { readonly step: string; readonly kind: string }) => {
  const counter = (name: string, description: string) =>
    Metric.counter(`effect_flows_${name}`, { description, attributes, incremental: true })
  const timer = (name: string, description: string) => Metric.timer(`effect_flows_${name}`, { description, attributes })
  return {
    runs: counter("runs", "Steps that ended, in any way"),
    failures: counter("failures", "Steps that ended with an error or a defect"),
    retries: counter("retries", "Attempts that failed and were tried again"),
    incompleteRollbacks: counter("incomplete_rollbacks", "Sagas that could not undo everything"),
    duration: timer("duration", "The time that a step took, with its retries and waits"),
    limiterWait: timer("limiter_wait", "The time that a limiter held a step back"),
  }
}

type Metrics = ReturnType<typeof metricsWith>

// Names made from data, or recursion, would otherwise add series without end.
const maxSeries = 2000
const known = new Map<string, Metrics>()
let overflow: Metrics | undefined

/** The metrics of a step, labelled with its route, which has no loop index or attempt in it. */
export const metricsOf = (step: Step): Metrics => {
  const attributes = { step: step.route, kind: kindOf(step) }
  const key = `${attributes.kind} ${attributes.step}`
  let metrics = known.get(key)
  if (metrics !== undefined) return metrics
  if (known.size >= maxSeries) return (overflow ??= metricsWith({ step: "(other)", kind: "(other)" }))
  known.set(key, (metrics = metricsWith(attributes)))
  return metrics
}
