/**
 * Business rules as JavaScript modules that change without a deploy. Each run has a fresh QuickJS runtime on a worker
 * thread, and reaches nothing of the host but copies of the values that it is given.
 */
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { WorkflowContext } from "../core/kit/contextStore.ts"
import * as Node from "../core/kit/node.ts"
import type { Workflow } from "../core/kit/node.ts"
import * as Check from "../core/kit/options.ts"
import * as Warnings from "../core/kit/warnings.ts"
import * as Plan from "../core/Plan.ts"
import { type Pool, type PoolOptions, poolsOf, scoped } from "../threads/kit/pool.ts"
import { entry } from "./internal/entry.ts"
import { ScriptError } from "./errors.ts"
import { errorOf, execute } from "./internal/host.ts"
import { type Limits, messageOf } from "./internal/protocol.ts"
import { Parts, type Source } from "./internal/source.ts"
import { type Literal, toLiteral } from "./internal/values.ts"

export { file, inline, provider, type Source, type SourceOptions } from "./internal/source.ts"
export { ScriptError }

/** Options of `Script.layer`. */
export interface Options extends PoolOptions {
  /** How long a script may run, in real time, once it has a worker. Default: 5 seconds. */
  readonly timeout?: Duration.Input | undefined
  /** All the memory of a run, of which the engine takes about 6 MiB. From 16 MiB to 2 GiB. Default: 64 MiB. */
  readonly maxMemoryBytes?: number | undefined
  /** From 64 KiB to 4 MiB. Default: 1 MiB, which is some thousands of calls deep. */
  readonly maxStackBytes?: number | undefined
  /** The result, the context writes and the logs of a run, together. Default: 8 MiB. */
  readonly maxOutputBytes?: number | undefined
  /** How many times a run may call `console`. Default: 1,000. */
  readonly maxLogLines?: number | undefined
}

/** Options of `Script.run`. */
export interface RunOptions {
  /** How long the script may run, in real time, once it has a worker. Default: the layer's, or 5 seconds. */
  readonly timeout?: Duration.Input | undefined
}

/** Options of `Script.task`. */
export interface TaskOptions<I, A> extends RunOptions {
  /** Encodes the input. Default: it is copied as it is. */
  readonly input?: Schema.Codec<I, unknown> | undefined
  /** Decodes the result. A durable run also stores the result with it. */
  readonly output: Schema.Codec<A, unknown>
}

const layerKeys = Warnings.keysOf<Options>({
  poolSize: 0,
  idleTimeout: 0,
  timeout: 0,
  maxMemoryBytes: 0,
  maxStackBytes: 0,
  maxOutputBytes: 0,
  maxLogLines: 0,
})
const runKeys = Warnings.keysOf<RunOptions>({ timeout: 0 })
const taskKeys = Warnings.keysOf<TaskOptions<never, never>>({ timeout: 0, input: 0, output: 0 })

const KiB = 1024
const MiB = 1024 * KiB

const settingsOf = (options: Options) => {
  const caller = "Script.layer"
  Warnings.unknownOptions(caller, options, layerKeys)
  const limits: Limits = {
    maxMemoryBytes: Check.between(caller, "maxMemoryBytes", options.maxMemoryBytes ?? 64 * MiB, 16 * MiB, 2048 * MiB),
    maxStackBytes: Check.between(caller, "maxStackBytes", options.maxStackBytes ?? MiB, 64 * KiB, 4 * MiB),
    maxOutputBytes: Check.between(caller, "maxOutputBytes", options.maxOutputBytes ?? 8 * MiB, 0, Infinity),
    maxLogLines: Check.between(caller, "maxLogLines", options.maxLogLines ?? 1_000, 0, Infinity),
  }
  const makePool = poolsOf(caller, options, {
    entry,
    settings: limits,
    // The thread's own stack is far deeper than the script's, so that QuickJS is the one to notice an overflow.
    worker: { execArgv: [], resourceLimits: { stackSizeMb: 64 } },
    graceMillis: 50,
  })
  return { makePool, timeout: Check.duration(caller, "timeout", options.timeout ?? "5 seconds") }
}

const Sandbox = Context.Reference<{ readonly pool: Pool; readonly timeout: Duration.Duration }>("effect-flows/Script", {
  defaultValue: () => {
    const { makePool, timeout } = settingsOf({})
    return { pool: makePool(), timeout }
  },
})

/** Workers and limits of your own, which end with the layer. Without it, scripts share a pool with the defaults. */
export const layer = (options: Options = {}): Layer.Layer<never> => {
  const { makePool, timeout } = settingsOf(options)
  return Layer.effect(
    Sandbox,
    Effect.map(scoped(makePool), (pool) => ({ pool, timeout })),
  )
}

/** What `run` and `task` share: the plan, and a run whose writes are made only once `finish` has succeeded. */
const prepare = <R>(caller: string, name: string, source: Source<R>, options: RunOptions, schemas?: Plan.Schemas) => {
  if (source?.[Parts] === undefined) Check.invalid(caller, "source", "made by Script.file, inline or provider", source)
  const timeout = options.timeout === undefined ? undefined : Check.duration(caller, "timeout", options.timeout)
  const plan: Plan.Plan = {
    ...Plan.task(Check.name(caller, name), { ...schemas, error: ScriptError }),
    kind: "JavaScript",
    children: [{ label: "SRC", plan: Plan.make("Source", source[Parts].modules.entry) }],
  }
  const start = <A>(input: Literal | undefined, finish: (result: unknown) => Effect.Effect<A, ScriptError>) =>
    Effect.withFiber((fiber) => {
      const sandbox = fiber.getRef(Sandbox)
      const store = Context.getOrUndefined(fiber.context, WorkflowContext)
      const done = execute(source, { pool: sandbox.pool, timeout: timeout ?? sandbox.timeout, store, input })
      return Effect.flatMap(done, ({ result, writes }) =>
        Effect.map(finish(result), (value) => {
          for (const [key, written] of writes) store?.set(key, written)
          return value
        }),
      )
    })
  return { plan, start }
}

/**
 * Runs a module for what it reads and writes with `ctx.get` and `ctx.put`. The writes are made together when it
 * succeeds, and not at all if it fails or is interrupted.
 *
 * @example
 * Script.run("discount", Script.file("rules/discount.js"))
 */
export const run = <R = never>(
  name: string,
  source: Source<R>,
  options: RunOptions = {},
): Workflow<void, ScriptError, R | WorkflowContext> => {
  Warnings.unknownOptions("Script.run", options, runKeys)
  const { plan, start } = prepare("Script.run", name, source, options)
  return Node.make(plan, () => start(undefined, () => Effect.void))
}

/**
 * A module's default export as a typed step. It needs no workflow context, and `ctx` works if there is one.
 *
 * @example
 * const price = Script.task("price", Script.file("rules/price.js"), { input: Order, output: Quote })
 * price(order)
 */
export const task = <A, I = unknown, R = never>(
  name: string,
  source: Source<R>,
  options: TaskOptions<I, A>,
): ((input: I) => Workflow<A, ScriptError, R>) => {
  Warnings.unknownOptions("Script.task", options, taskKeys)
  const { input: inputSchema, output } = options ?? {}
  if (!Schema.isSchema(output)) Check.invalid("Script.task", "output", "a Schema", output)
  if (inputSchema !== undefined && !Schema.isSchema(inputSchema)) {
    Check.invalid("Script.task", "input", "a Schema", inputSchema)
  }
  const { plan, start } = prepare("Script.task", name, source, options, { success: output })
  const misfit = (reason: "Input" | "Result") => (cause: unknown) =>
    errorOf(source[Parts].modules, { reason, description: `Bad ${reason.toLowerCase()}: ${messageOf(cause)}`, cause })
  const encode: (input: I) => Effect.Effect<unknown, unknown> =
    inputSchema === undefined ? Effect.succeed : Schema.encodeEffect(inputSchema)
  const decode = Schema.decodeUnknownEffect(output)
  const finish = (result: unknown) => Effect.mapError(decode(result), misfit("Result"))
  return (input) =>
    Node.make(plan, () =>
      encode(input).pipe(
        Effect.flatMap((encoded) => Effect.try({ try: () => toLiteral(encoded), catch: (error) => error })),
        Effect.mapError(misfit("Input")),
        Effect.flatMap((literal) => start(literal, finish)),
      ),
    )
}
