// Runs examples/NAME/main.ts, with the arguments that follow the name.
import { existsSync, readdirSync } from "node:fs"

const folder = new URL("../examples/", import.meta.url)
const mainOf = (name: string) => new URL(`${name}/main.ts`, folder)
const names = readdirSync(folder).filter((name) => existsSync(mainOf(name)))
const [name] = process.argv.splice(2, 1)

if (name !== undefined && names.includes(name)) {
  await import(mainOf(name).href)
} else {
  console.error(`Usage: npm run example NAME\n\nExamples:\n${names.map((name) => `  ${name}`).join("\n")}`)
  process.exitCode = 2
}
