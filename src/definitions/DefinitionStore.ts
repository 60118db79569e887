/**
 * Workflows kept in a database, as rows of `workflow` and `workflow_steps` or as whole definitions by version. They
 * change without a deploy.
 */
import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { SqlClient } from "effect/sql/SqlClient"
import type { NoInfer } from "effect/Types"
import * as Node from "../core/kit/node.ts"
import * as Check from "../core/kit/options.ts"
import { decide } from "../core/kit/seam.ts"
import * as Plan from "../core/Plan.ts"
import type { Saga } from "../core/Saga.ts"
import { isStorable } from "../sql/database.ts"
import type { Flow } from "./compiler/compiler.ts"
import * as Definition from "./Definition.ts"
import type { Access, InvalidDefinition } from "./Definition.ts"
import { WorkflowCycle } from "./internal/WorkflowCycle.ts"
import { empty, isRegistry } from "./Registry.ts"
import { assemble } from "./store/assemble.ts"
import { connect, DefinitionStore } from "./store/database.ts"
import type * as Errors from "./store/errors.ts"
import { migrate } from "./store/migrations.ts"
import {
  pick,
  read,
  savedTimes,
  type Step,
  type Stored,
  type StoredDefinition,
  summaries,
  type Summary,
} from "./store/records.ts"
import * as Definitions from "./store/saveDefinition.ts"
import { deleteStored, type Rows, saveRows } from "./store/saveRows.ts"
import { sourceOf, takeSnapshot } from "./store/snapshot.ts"

export * from "./store/errors.ts"
export type { Step, Stored, StoredDefinition, StoredRows, Summary } from "./store/records.ts"
export { type DefinitionStore, type Rows, WorkflowCycle }

type InStore<A, E = never> = Effect.Effect<A, E | Errors.StorageError, DefinitionStore>

/** Why a name gives no stored workflow. */
export type LookupError = Errors.UnknownWorkflow | Errors.NameConflict | Errors.StorageError

/** Why a stored workflow cannot be built. */
export type BuildError = LookupError | Errors.NoSteps | Errors.UnregisteredInstance | WorkflowCycle | InvalidDefinition

/** Options of `DefinitionStore.get`. */
export interface GetOptions {
  /** Of a whole definition. The stored workflows that it names are always the newest. Default: the newest. */
  readonly version?: number | undefined
}

/** Options of `DefinitionStore.build` and `run`. They hold for every stored workflow that is reached. */
export interface Options<K extends Access = never, E = never, R = never>
  extends Definition.Options<K, E, R>, GetOptions {}

type AnyOptions = Options<Access, unknown, unknown>

const targetOf = (caller: string, name: string, { registry = empty, version }: AnyOptions) => {
  if (version !== undefined) Check.integer(caller, "version", version, 1)
  if (!isRegistry(registry)) Check.invalid(caller, "registry", "a Registry", registry)
  return { name: Check.name(caller, name), version }
}

const snapshotOf = (caller: string, name: string, options: AnyOptions) => {
  const target = targetOf(caller, name, options)
  return DefinitionStore.use((database) => takeSnapshot(database, target, options.registry ?? empty))
}

/**
 * The store, on the current `SqlClient`. It creates or migrates the tables, and adopts a `workflow` and a
 * `workflow_steps` that already exist.
 */
export const layer: Layer.Layer<
  DefinitionStore,
  Errors.StorageError | Errors.NewerFormat | Errors.IncompatibleTable,
  SqlClient
> = Layer.effect(DefinitionStore, Effect.tap(connect, migrate))

/** Every stored workflow, by name. */
export const list: InStore<ReadonlyArray<Summary>> = DefinitionStore.use(summaries)

/** A stored workflow of either kind. */
export const get = (name: string, options: GetOptions = {}): InStore<Stored, LookupError> => {
  const target = targetOf("DefinitionStore.get", name, options)
  return DefinitionStore.use((database) =>
    Effect.flatMap(read(database, [name], target), (found) => pick(database, found, target)),
  )
}

/** A workflow's rows of `workflow_steps`, in running order. A whole definition has none. */
export const steps = (name: string): InStore<ReadonlyArray<Step>, LookupError> =>
  Effect.map(get(name), (stored) => (stored.kind === "rows" ? stored.steps : []))

/** Whether a workflow of either kind has this name. */
export const exists = (name: string): InStore<boolean> =>
  DefinitionStore.use((database) => read(database, [name])).pipe(
    Effect.map((found) => found.size > 0),
    Effect.catchTag("NameConflict", () => Effect.succeed(true)),
  )

/** When one version of a definition was saved. */
export interface Version {
  readonly version: number
  readonly savedAt: DateTime.Utc
}

/** The versions of a whole definition, oldest first. Rows have none. */
export const versions = (name: string): InStore<ReadonlyArray<Version>, LookupError> =>
  get(name).pipe(
    Effect.andThen(DefinitionStore.use((database) => savedTimes(database, name))),
    Effect.map((rows) => rows.map(({ at, version }) => ({ version, savedAt: DateTime.makeUnsafe(at) }))),
  )

/**
 * Creates or replaces a workflow's rows, in one transaction. As with an INSERT, the names that its steps run are looked
 * up only when it is built.
 *
 * @example
 * DefinitionStore.save({ name: "onboard", steps: [{ instanceName: "create account" }, { instanceName: "welcome" }] })
 */
export const save = (rows: Rows): InStore<void, InvalidDefinition | Errors.NameConflict> =>
  DefinitionStore.use((database) => saveRows(database, rows))

/**
 * Checks a whole definition and stores it as the next version of its name, or fails with every problem. Give it the
 * options that `build` will get.
 *
 * @example
 * DefinitionStore.saveDefinition(yield* Definition.load("restock.yaml"), { registry, allow: ["http"] })
 */
export const saveDefinition = (
  source: Definition.Source,
  options: Definition.Options<Access, unknown, unknown> = {},
): InStore<StoredDefinition, InvalidDefinition | Errors.NameConflict> =>
  DefinitionStore.use((database) => Definitions.saveDefinition(database, source, options))

const delete_ = (name: string): InStore<boolean> =>
  DefinitionStore.use((database) => (isStorable(name) ? deleteStored(database, name) : Effect.succeed(false)))

export {
  /** Deletes a workflow with its steps or all its versions, in one transaction. Tells whether there was one. */
  delete_ as delete,
}

/**
 * What a stored workflow and those that it reaches ask of their host. `uses` leaves out the names that the store
 * supplies.
 */
export const requirements = (
  name: string,
  options: Pick<Options<never, unknown, unknown>, "registry" | "version"> = {},
): InStore<Definition.Requirements, LookupError | InvalidDefinition> =>
  Effect.flatMap(
    snapshotOf("DefinitionStore.requirements", name, options),
    Effect.fnUntraced(function* ({ workflows }) {
      const sources = yield* Effect.forEach(workflows, (stored) => Effect.fromResult(sourceOf(stored)))
      const each = sources.map((source) => Definition.requirements(source))
      const isStored = (use: string) =>
        !options.registry?.entries.has(use) && workflows.some(({ name }) => name === use)
      return {
        kinds: Definition.accessKinds.filter((kind) => each.some(({ kinds }) => kinds.includes(kind))),
        uses: [...new Set(each.flatMap(({ uses }) => uses))].filter((use) => !isStored(use)),
        inputs: [...new Set(each.flatMap(({ inputs }) => inputs))],
      }
    }),
  )

/**
 * Builds a stored workflow as it stands now, from one consistent reading of it and of those that it names. Later edits
 * do not change the result.
 */
export const build = <K extends Access = never, E = never, R = never>(
  name: string,
  options: Options<K, E, R> = {},
): InStore<
  Node.Workflow<
    Array<unknown>,
    Definition.Errors<NoInfer<K>> | NoInfer<E>,
    Definition.Services<NoInfer<K>> | Exclude<NoInfer<R>, Saga>
  >,
  BuildError
> => Effect.flatMap(snapshotOf("DefinitionStore.build", name, options), (taken) => assemble(taken, options)) as never

/**
 * A step that reads a stored workflow each time that it runs, and runs that. A durable run records what it read, and so
 * ends on the version that it began with. While nothing is edited, its runs share one build, with its limiters.
 *
 * @example
 * Workflow.execute(DefinitionStore.run("onboard", { registry }), { context: { email } })
 */
export const run = <K extends Access = never, E = never, R = never>(
  name: string,
  options: Options<K, E, R> = {},
): Node.Workflow<
  Array<unknown>,
  BuildError | Definition.Errors<NoInfer<K>> | NoInfer<E>,
  DefinitionStore | Definition.Services<NoInfer<K>> | Exclude<NoInfer<R>, Saga>
> => {
  const snapshot = snapshotOf("DefinitionStore.run", name, options)
  const settled = { ...options, inputs: options.inputs && [...options.inputs] }
  let last: { readonly key: string; readonly flow: Flow } | undefined
  return Node.late(
    Plan.make("Stored", name),
    Effect.fnUntraced(function* (frame) {
      const taken = yield* decide(frame, "definition", snapshot)
      const key = JSON.stringify(taken)
      if (last?.key !== key) {
        const flow = yield* assemble(taken, settled)
        // Another run may have built the same meanwhile.
        if (last?.key !== key) last = { key, flow }
      }
      return yield* Node.runChild(frame, last.flow as Node.Node, 0)
    }),
  ) as never
}
