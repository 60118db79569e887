export * as Database from "./Database.ts"
export * as NodeFlows from "./NodeFlows.ts"
