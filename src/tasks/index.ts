export * as Files from "./Files.ts"
export * as Http from "./Http.ts"
export * as Shell from "./Shell.ts"
export * as Sql from "./Sql.ts"
