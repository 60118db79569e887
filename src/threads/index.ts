export * as Threads from "./Threads.ts"
