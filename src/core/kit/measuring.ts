import * as Context from "effect/Context"

/** Whether `Telemetry.layer` is there. Runners keep their metrics only then. */
export const IsMeasuring = Context.Reference("effect-flows/IsMeasuring", { defaultValue: () => false })
