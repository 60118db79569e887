// The tests start well over a hundred processes, and most of each would go into loading a thousand modules. So their
// programs are bundled once. `npm run check:package` runs the command and the tutorial as they are published.
import { globSync, readFileSync, rmSync } from "node:fs"
import { dirname, join, relative } from "node:path"
import { pathToFileURL } from "node:url"
import type { Plugin } from "esbuild"

const root = join(import.meta.dirname, "../..")
const variable = "EFFECT_FLOWS_TEST_BUNDLES"

/** One build has them all, so that the command and a module that it loads share one copy of the library. */
const programs = [
  "src/cli/main.ts",
  "test/cli/fixtures/*.ts",
  "test/released/fixtures/registry.ts",
  "test/durable/fixtures/{runner,sharedPeer}.ts",
  "examples/{orders,pricing-rules,sentiment,stored-workflows,travel-booking}/main.ts",
]

/** Each module goes on finding its files from where its source is. */
const keepPlaces: Plugin = {
  name: "keep-places",
  setup: (bundler) =>
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      loader: "ts",
      contents: readFileSync(path, "utf8")
        .replaceAll("import.meta.url", JSON.stringify(pathToFileURL(path).href))
        .replaceAll("import.meta.dirname", JSON.stringify(dirname(path))),
    })),
}

/** Gives the way to remove the bundles. */
export const buildBundles = async (): Promise<() => void> => {
  const { build } = await import("esbuild")
  const outdir = join(root, "out", `tests-${process.pid}`)
  await build({
    absWorkingDir: root,
    entryPoints: globSync(programs, { cwd: root }),
    outbase: root,
    outdir,
    bundle: true,
    splitting: true,
    platform: "node",
    format: "esm",
    target: "es2023",
    external: ["@electric-sql/pglite", "undici", "ws", "yaml"],
    plugins: [keepPlaces],
  })
  process.env[variable] = outdir
  process.env["NODE_COMPILE_CACHE"] = join(outdir, "compiled")
  return () => rmSync(outdir, { recursive: true })
}

/** The bundle of one of those programs. Outside the tests, as in a benchmark, it is the source. */
export const bundled = (source: string): string => {
  const outdir = process.env[variable]
  return outdir === undefined ? source : join(outdir, relative(root, source).replace(/\.ts$/, ".js"))
}

/** To optimise PGlite's WebAssembly takes longer than the tests that use it. */
export const nodeFlags = ["--liftoff-only"]
