/**
 * Pictures of a workflow's plan, as text. Drawing runs nothing.
 */
export { mermaid } from "./diagram/mermaid.ts"
export { tree } from "./diagram/tree.ts"
