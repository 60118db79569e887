/**
 * `T`, as a place that nothing is inferred from. `NoInfer` stays around a union of classes, which `Exclude` then cannot
 * take apart, so `Effect.provide` would not remove a service from it.
 */
export type Settled<T> = [T] extends [infer Same] ? Same : never
