export * as Script from "./Script.ts"
