export * as Definition from "./Definition.ts"
export * as Registry from "./Registry.ts"
export * as Template from "./Template.ts"
