/** Python libraries as typed workflow steps. */
export * as Python from "./Python.ts"
