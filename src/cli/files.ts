// `run`, `check` and `tree`.
import * as Effect from "effect/Effect"
import * as Definition from "../definitions/Definition.ts"
import * as Registry from "../definitions/Registry.ts"
import type * as NodeFlows from "../node/NodeFlows.ts"
import { database, loadHost } from "./host.ts"
import { readInput } from "./input.ts"
import { print } from "./output.ts"
import { runInView, type RunOptions } from "./run.ts"

interface FileOptions {
  readonly file: string
  readonly registry: string | undefined
}

export const run = Effect.fnUntraced(function* (options: FileOptions & RunOptions) {
  const input = yield* readInput(options.input)
  const document = yield* Definition.load(options.file)
  const host = yield* loadHost(options.registry)
  const workflow = yield* Definition.build(document, { ...host.options, inputs: Object.keys(input) })
  const needsSql = Definition.requirements(document).kinds.includes("sql")
  const running = Effect.provide(runInView(workflow, input, options.report), host.layer)
  yield* needsSql ? Effect.provide(running, database()) : (running as Effect.Effect<void, unknown, NodeFlows.Services>)
})

export const check = Effect.fnUntraced(function* (options: FileOptions & Pick<RunOptions, "input">) {
  const inputs = options.input === undefined ? undefined : Object.keys(yield* readInput(options.input))
  const document = yield* Definition.load(options.file)
  const host = yield* loadHost(options.registry)
  yield* Definition.check(document, { ...host.options, inputs })
  const missing = Definition.requirements(document).inputs.filter((name) => !inputs?.includes(name))
  print(`${options.file} is valid${missing.length === 0 ? "" : `. It reads, and does not set: ${missing.join(", ")}`}`)
})

export const tree = Effect.fnUntraced(function* (options: FileOptions & { readonly mermaid: boolean }) {
  const document = yield* Definition.load(options.file)
  const host = yield* loadHost(options.registry)
  // Without the module, what the definition uses is drawn as one task.
  const registry =
    options.registry === undefined
      ? Registry.make(Definition.requirements(document).uses.map((name) => [name, Effect.void] as const))
      : host.options.registry
  const workflow = yield* Definition.build(document, { ...host.options, registry })
  const Diagram = yield* Effect.promise(() => import("../observe/Diagram.ts"))
  print(options.mermaid ? Diagram.mermaid(workflow) : Diagram.tree(workflow))
})
