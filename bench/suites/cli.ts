// The time that the compiled command takes for a file of two steps, on each version of Node that is on PATH.
import { execFileSync, spawnSync } from "node:child_process"
import { copyFileSync, existsSync, writeFileSync } from "node:fs"
import { delimiter, join } from "node:path"
import { formatMillis, median, report } from "../harness.ts"

const root = join(import.meta.dirname, "../..")
const folder = join(root, "out/bench-cli")
const compiler = [join(root, "node_modules/typescript/bin/tsc"), "-p", join(root, "tsconfig.build.json")]
execFileSync(process.execPath, [...compiler, "--noCheck", "--outDir", join(folder, "dist")], { stdio: "inherit" })
copyFileSync(join(root, "package.json"), join(folder, "package.json"))

const fileOf = (pairs: number) => {
  const path = join(folder, `${2 * pairs}.yaml`)
  writeFileSync(path, `name: start\nsteps:\n${"  - set: { n: 1 }\n  - log: ${n + 1}\n".repeat(pairs)}`)
  return path
}

const time = (node: string, args: ReadonlyArray<string>) =>
  median(
    Array.from({ length: 7 }, () => {
      const start = performance.now()
      const { status, stderr } = spawnSync(node, args, { encoding: "utf8" })
      if (status !== 0) throw new Error(stderr)
      return performance.now() - start
    }),
  )

const onPath = (process.env["PATH"] ?? "").split(delimiter).map((entry) => join(entry, "node"))
const versionOf = (node: string) => execFileSync(node, ["--version"], { encoding: "utf8" }).trim()
const nodes = new Map([process.execPath, ...onPath.filter(existsSync)].map((node) => [versionOf(node), node]))

for (const [version, node] of nodes) {
  const run = (pairs: number) => time(node, [join(folder, "dist/cli/main.js"), "run", fileOf(pairs)])
  const two = run(1)
  report(`two steps, Node ${version}`, formatMillis(two), { text: "under 1 s", met: two < 1000 })
  report("  twenty steps", formatMillis(run(10)))
  report("  Node alone", formatMillis(time(node, ["-e", ""])))
}
if (![...nodes.keys()].some((version) => version.startsWith("v20.")))
  report("Node 20", "not measured: it is not on PATH")
