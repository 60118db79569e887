// The linter's rule for which folder of `src/` may import what.
import { dirname, relative, resolve, sep } from "node:path"

/** What every folder but `common/` may use: the core's public modules, its kit, and the helpers below it. */
const base = ["common/", "core", "core/kit/"]

/** What is stored of durable runs, and the ways to read it. */
const runs = ["durable", "durable/definition.ts", "durable/record/", "durable/inspect/"]

/** For the two ways of operating runs. */
const operating = [...runs, "durable/store/store.ts", "durable/runner/code.ts", "observe", "observe/trace/"]

/**
 * A bare name stands for that folder's public modules, a name with a slash at its end for all that is inside. No entry
 * opens an `internal/`.
 */
const mayImport: Record<string, ReadonlyArray<string>> = {
  "common/": [],
  "core/": ["common/"],
  "observe/": base,
  "resilience/": base,
  "io/": base,
  "threads/": base,
  "python/": base,
  "script/": [...base, "io/", "threads/kit/"],
  "tasks/": [...base, "io/", "resilience"],
  "node/": [...base, "io/", "tasks/sql/"],
  "sql/": [...base, "tasks/sql/transaction.ts"],
  "durable/": [
    ...base,
    "sql/",
    "core/saga/recording.ts",
    "observe",
    "observe/trace/model.ts",
    "resilience",
    "resilience/breaker/",
    "resilience/limiter/",
    "tasks",
    "tasks/sql/",
  ],
  // A simulation runs the real runner and replay, on the store in memory.
  "testing/": [...base, ...runs, "durable/store/", "durable/replay/", "durable/runner/", "resilience/limiter/line.ts"],
  "definitions/": [
    ...base,
    ...runs,
    "io/",
    "sql/",
    "core/pipeline/check.ts",
    "resilience",
    "resilience/breaker/contract.ts",
    "resilience/limiter/contract.ts",
    "script/",
    "tasks/",
  ],
  "dashboard/": [...base, ...operating, "io/", "observe/html/"],
  "cli/": [...base, ...operating, "io/", "node", "definitions/", "dashboard/"],
}

/** Inside `durable/`, what each part must not know. */
const mayNotImport: Record<string, ReadonlyArray<string>> = {
  "durable/record/": ["durable/store/", "durable/replay/", "durable/runner/", "durable/inspect/", "durable/postgres/"],
  "durable/store/": ["durable/replay/", "durable/runner/", "durable/postgres/"],
  "durable/replay/": ["durable/runner/", "durable/postgres/", "durable/store/memory/"],
  "durable/runner/": ["durable/postgres/", "durable/store/memory/"],
  "durable/inspect/": ["durable/postgres/", "durable/store/memory/"],
  "durable/postgres/": ["durable/replay/", "durable/runner/"],
}

const covers = (entry: string, file: string) => {
  if (entry.includes("/")) return file.startsWith(entry)
  return file.startsWith(`${entry}/`) && /^([A-Z]\w*|index)\.ts$/.test(file.slice(entry.length + 1))
}

/** Both paths are relative to `src/`. */
export const isAllowed = (importer: string, imported: string): boolean => {
  if (!importer.includes("/")) return true
  const isBarred = ([part, barred]: [string, ReadonlyArray<string>]) =>
    importer.startsWith(part) && barred.some((entry) => covers(entry, imported))
  if (Object.entries(mayNotImport).some(isBarred)) return false
  const folder = importer.slice(0, importer.indexOf("/") + 1)
  if (imported.startsWith(folder)) return true
  return !imported.includes("/internal/") && (mayImport[folder] ?? []).some((entry) => covers(entry, imported))
}

interface Import {
  readonly source?: { readonly value?: unknown } | null
}

interface RuleContext {
  readonly filename: string
  readonly report: (problem: { readonly node: Import; readonly message: string }) => void
}

const inSource = (file: string) => relative(resolve(import.meta.dirname, "../src"), file).replaceAll(sep, "/")

const create = (context: RuleContext) => {
  const importer = inSource(context.filename)
  const check = (node: Import) => {
    const specifier = node.source?.value
    if (typeof specifier !== "string" || !specifier.startsWith(".")) return
    const imported = inSource(resolve(dirname(context.filename), specifier))
    if (imported.startsWith("..") || isAllowed(importer, imported)) return
    context.report({ node, message: `${importer} may not import ${imported}. The table is in scripts/folderRule.ts` })
  }
  if (importer.startsWith("..")) return {}
  return {
    ImportDeclaration: check,
    ImportExpression: check,
    ExportNamedDeclaration: check,
    ExportAllDeclaration: check,
  }
}

export default { meta: { name: "house" }, rules: { folders: { create } } }
