export * as Durable from "./Durable.ts"
export * as Runs from "./Runs.ts"
export * as SharedStore from "./SharedStore.ts"
export * as Signal from "./Signal.ts"
