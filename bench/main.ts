// Runs the suites named on the command line, or all of them, each in a process of its own.
import { spawnSync } from "node:child_process"
import { readdirSync } from "node:fs"
import { availableParallelism, cpus } from "node:os"
import { basename, join } from "node:path"

const folder = join(import.meta.dirname, "suites")
const known = readdirSync(folder)
  .filter((file) => file.endsWith(".ts"))
  .map((file) => basename(file, ".ts"))
const asked = process.argv.slice(2)
const unknown = asked.filter((suite) => !known.includes(suite))
if (unknown.length > 0) {
  console.error(`No such suite: ${unknown.join(", ")}. There are: ${known.join(", ")}`)
  process.exit(2)
}

console.log(`Node ${process.version}, ${availableParallelism()} cores, ${cpus()[0]?.model}`)
for (const suite of asked.length > 0 ? asked : known) {
  console.log(`\n${suite}`)
  const { status } = spawnSync(process.execPath, ["--expose-gc", join(folder, `${suite}.ts`)], { stdio: "inherit" })
  if (status !== 0) process.exitCode = 1
}
