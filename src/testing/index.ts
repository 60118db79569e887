export * as Laws from "./Laws.ts"
export * as Simulation from "./Simulation.ts"
