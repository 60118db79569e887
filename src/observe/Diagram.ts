/**
 * Pictures of a workflow's plan, as text. Drawing runs nothing.
 */
export { tree } from "./diagram/tree.ts"
