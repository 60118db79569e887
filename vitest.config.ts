import { availableParallelism } from "node:os"
import { transform } from "esbuild"
import { defineConfig, type Plugin } from "vitest/config"
import { nodeFlags } from "./test/support/bundles.ts"

/** Neither Vite nor Node lowers standard decorators. */
const decorators: Plugin = {
  name: "decorators",
  enforce: "pre",
  transform: (code, id) =>
    id.endsWith(".ts") && /^\s*@[\w.]+\(/m.test(code)
      ? transform(code, { loader: "ts", target: "es2023", sourcefile: id, sourcemap: true })
      : undefined,
}

export default defineConfig({
  plugins: [decorators],
  resolve: { tsconfigPaths: true },
  test: {
    include: ["test/**/*.test.ts"],
    // Many tests wait for other processes, so there is work for more of them than there are cores.
    maxWorkers: availableParallelism() + 1,
    isolate: false,
    globalSetup: ["test/support/globalSetup.ts"],
    setupFiles: ["test/support/freshModules.ts"],
    execArgv: nodeFlags,
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
})
