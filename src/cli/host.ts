// What the command gives to definitions: every kind of task, a database, and what the `--registry` module exports.
import { existsSync } from "node:fs"
import { createRequire } from "node:module"
import { resolve } from "node:path"
import { pathToFileURL } from "node:url"
import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import type { SqlClient } from "effect/sql/SqlClient"
import { accessKinds } from "../definitions/format/host.ts"
import * as Registry from "../definitions/Registry.ts"
import { messageOf, UsageError } from "./ending.ts"

/** Nothing can check the services that a module's code needs: one that is missing is a defect of its step. */
type Entries = Registry.Registry<unknown>

export interface Host {
  /** For `Definition` and `DefinitionStore`. */
  readonly options: { readonly allow: typeof accessKinds; readonly registry: Entries }
  /** The services of the module's workflows. */
  readonly layer: Layer.Layer<never, unknown>
  readonly exported: ReadonlyArray<unknown>
}

const hostOf = (exports: Record<string, unknown>): Host => {
  const { layer = Layer.empty, registry = exports["default"] } = exports
  if (!Layer.isLayer(layer)) throw new TypeError('its export "layer" is not a Layer')
  const isEntries = (value: unknown): value is Record<string, Registry.Entry> =>
    Predicate.isObject(value) &&
    Object.values(value).every((entry) => Effect.isEffect(entry) || Predicate.isFunction(entry))
  const entries = Registry.isRegistry(registry) ? registry : isEntries(registry) ? Registry.make(registry) : undefined
  if (entries === undefined && "registry" in exports) throw new TypeError('its export "registry" is not a Registry')
  return {
    options: { allow: accessKinds, registry: (entries ?? Registry.empty) as Entries },
    layer: layer as never,
    exported: Object.values(exports).flat(),
  }
}

/** A file, or else a package that the working directory can see. */
const locate = (specifier: string) => {
  if (existsSync(specifier)) return resolve(specifier)
  try {
    return createRequire(resolve("index.js")).resolve(specifier)
  } catch {
    throw new Error("it does not exist")
  }
}

const advice = (problem: unknown) =>
  Predicate.hasProperty(problem, "code") && problem.code === "ERR_UNKNOWN_FILE_EXTENSION"
    ? ". TypeScript needs Node 22.18 or later, or a loader such as tsx"
    : ""

/** The host with the given `--registry` module, or with none. */
export const loadHost = (specifier: string | undefined): Effect.Effect<Host, UsageError> =>
  specifier === undefined
    ? Effect.sync(() => hostOf({}))
    : Effect.tryPromise({
        try: async () => hostOf(await import(pathToFileURL(locate(specifier)).href)),
        catch: (problem) =>
          new UsageError({
            message: `--registry: Cannot load "${specifier}": ${messageOf(problem)}${advice(problem)}`,
          }),
      })

/** The server at `DATABASE_URL`, or else the embedded database in `DATABASE_DIR`. `spare` connections add to the pool. */
export const database = (spare = 0): Layer.Layer<SqlClient, unknown> =>
  Layer.effectContext(
    Effect.gen(function* () {
      const Database = yield* Effect.promise(() => import("../node/Database.ts"))
      const dataDir = yield* Config.withDefault(Config.String("DATABASE_DIR"), ".effect-flows")
      const size = yield* Config.withDefault(Config.Int("DATABASE_POOL_SIZE"), 10)
      const layer = Database.layer({ dataDir, poolSize: spare > 0 && size > 0 ? size + spare : undefined })
      return yield* Effect.mapError(Layer.build(layer), (error) =>
        error._tag === "DatabaseError" && error.reason === "InvalidUrl"
          ? new UsageError({ message: error.message })
          : error,
      )
    }),
  )
