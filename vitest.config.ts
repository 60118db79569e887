import { transform } from "esbuild"
import { defineConfig, type Plugin } from "vitest/config"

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
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
})
