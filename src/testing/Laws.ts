/**
 * Random workflows and an equivalence check, to property-test combinators and interceptors. The library's own laws are
 * stated with these.
 */
export { build, TaskFailed } from "./laws/build.ts"
export { equivalent, NotEquivalent } from "./laws/equivalent.ts"
export { note, type Observation, observe, type ObserveOptions } from "./laws/observe.ts"
export { type Tree, type TreeOptions, trees } from "./laws/trees.ts"
