import * as Context from "effect/Context"
import type { Frame } from "../../core/kit/frame.ts"

export interface Decision {
  readonly step: Frame
  readonly outer: Decision | undefined
  hasSteps: boolean
}

export const CurrentDecision = Context.Reference<Decision | undefined>("effect-flows/durable/CurrentDecision", {
  defaultValue: () => undefined,
})
