import * as Context from "effect/Context"

/** A script's time limit is in real time. In a simulation, whose hangs take none, it holds on Effect's clock as well. */
export const IsSimulated = Context.Reference<boolean>("effect-flows/Script/IsSimulated", { defaultValue: () => false })
