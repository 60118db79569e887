/**
 * Runs the exported functions of a module on worker threads, so that CPU-bound steps use every core and the event loop
 * stays free. This is no sandbox: for code that you do not trust, see `Script`.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { format } from "effect/Formatter"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { resolve } from "node:path"
import { pathToFileURL } from "node:url"
import type { ResourceLimits, Transferable } from "node:worker_threads"
import { uncertain } from "../core/kit/doubt.ts"
import * as Node from "../core/kit/node.ts"
import type { Workflow } from "../core/kit/node.ts"
import * as Check from "../core/kit/options.ts"
import * as Warnings from "../core/kit/warnings.ts"
import * as Plan from "../core/Plan.ts"
import { entry } from "./internal/entry.ts"
import { type Pool, type PoolOptions, poolsOf, scoped } from "./kit/pool.ts"
import { unpack } from "./internal/thrown.ts"
import type { Reply, Request } from "./internal/worker.ts"

const problems = {
  Load: "could not be loaded",
  Thrown: "threw",
  Uncopyable: "has an argument or a result that cannot be copied between threads",
  Crashed: "lost its worker",
}

/** A call on a worker thread failed. */
export class ThreadError extends Schema.TaggedError<ThreadError>()("ThreadError", {
  reason: Schema.Literals(["Load", "Thrown", "Uncopyable", "Crashed"]),
  /** The module's URL. */
  module: Schema.String,
  /** The function's name. */
  export: Schema.String,
  /** What was thrown. An error keeps its name, message, stack, fields and cause, but not its class. */
  cause: Schema.Defect(),
  /** With `"Uncopyable"`: the function ran, and it is its result that cannot be copied. */
  mayHaveActed: Schema.optionalKey(Schema.Boolean),
}) {
  get [uncertain](): boolean {
    return this.reason === "Crashed" || this.mayHaveActed === true
  }

  override get message(): string {
    const { cause } = this
    const text = cause instanceof Error ? `${cause.name}: ${cause.message}` : format(cause)
    return `"${this.export}" of ${this.module} ${problems[this.reason]}: ${text}`
  }
}

declare const exportsType: unique symbol

/** Where a module is, and the type of its exports. Only workers load it. */
export interface Module<out Exports> {
  readonly url: string
  readonly [exportsType]?: Exports
}

/**
 * Names a module by its URL, or by a path from the working directory. If there is no such `.ts` file, the `.js` file
 * beside it is used, and the other way round, so one URL serves before and after compiling.
 *
 * @example
 * Threads.module<typeof import("./primes.ts")>(new URL("./primes.ts", import.meta.url))
 */
const module_ = <Exports = Record<string, (...args: Array<unknown>) => unknown>>(
  location: URL | string,
): Module<Exports> => {
  if (location instanceof URL) return { url: location.href }
  if (typeof location !== "string") Check.invalid("Threads.module", "location", "a URL or a path", location)
  return { url: (location.startsWith("file:") ? new URL(location) : pathToFileURL(resolve(location))).href }
}
export { module_ as module }

type AnyFunction = (...args: never) => unknown
type FunctionName<Exports> = { [K in keyof Exports]: Exports[K] extends AnyFunction ? K : never }[keyof Exports] &
  string
type ArgsOf<F> = F extends (...args: infer Args) => unknown ? Args : never
type ResultOf<F> = F extends (...args: never) => infer Result ? Awaited<Result> : never

/** Options of `Threads.task`. */
export interface TaskOptions<Args extends ReadonlyArray<unknown>> {
  /** The step's name. Default: the function's. */
  readonly name?: string | undefined
  /** Buffers to move to the worker instead of copying them. They are empty afterwards, also for a retry. Default: none. */
  readonly transfer?: ((...args: Args) => ReadonlyArray<Transferable>) | undefined
}

/** Options of `Threads.layer`. */
export interface Options extends PoolOptions {
  /** Node's limits for each worker. One that passes them ends, and its call fails. Default: Node's own. */
  readonly resourceLimits?: ResourceLimits | undefined
}

const layerKeys = Warnings.keysOf<Options>({ poolSize: 0, idleTimeout: 0, resourceLimits: 0 })
const taskKeys = Warnings.keysOf<TaskOptions<never>>({ name: 0, transfer: 0 })

const pools = ({ resourceLimits, ...options }: Options) =>
  poolsOf("Threads.layer", options, {
    entry,
    worker: { resourceLimits },
    graceMillis: 0,
  })

const Workers = Context.Reference<Pool>("effect-flows/Threads", { defaultValue: () => pools({})() })

/** A pool of your own, which ends with the layer. Without it, calls share one pool with the default options. */
export const layer = (options: Options = {}): Layer.Layer<never> => {
  Warnings.unknownOptions("Threads.layer", options, layerKeys)
  return Layer.effect(Workers, scoped(pools(options)))
}

/**
 * An exported function as a step. Arguments and results are copied as by `structuredClone`. A worker runs one call at
 * a time, and interruption terminates it.
 *
 * @example
 * const count = Threads.task(primes, "count")
 * Workflow.forEach("ranges", ranges, (range) => count(range), { concurrency: 8 })
 */
export const task = <Exports, Name extends FunctionName<Exports>>(
  module: Module<Exports>,
  name: Name,
  options: TaskOptions<ArgsOf<Exports[Name]>> = {},
): ((...args: ArgsOf<Exports[Name]>) => Workflow<ResultOf<Exports[Name]>, ThreadError>) => {
  Warnings.unknownOptions("Threads.task", options, taskKeys)
  if (typeof module?.url !== "string") Check.invalid("Threads.task", "module", "made by Threads.module", module)
  const plan = Plan.task(Check.name("Threads.task", options.name ?? name), { error: ThreadError })
  const fail = (reason: ThreadError["reason"], cause: unknown, mayHaveActed: boolean) =>
    Effect.fail(
      new ThreadError({ reason, module: module.url, export: name, cause, ...(mayHaveActed && { mayHaveActed }) }),
    )
  return (...args) =>
    Node.make(plan, () => {
      const request: Request = { module: module.url, name, args }
      const call = { request, transfer: options.transfer?.(...args) }
      return Effect.matchEffect(
        Workers.use((pool) => pool.use((thread) => thread.call<Reply>(call))),
        {
          onFailure: ({ error, why }) => fail(why === "ended" ? "Crashed" : "Uncopyable", error, why === "unreadable"),
          onSuccess: (reply) =>
            "value" in reply
              ? Effect.succeed(reply.value as ResultOf<Exports[Name]>)
              : fail(reply.reason, unpack(reply.thrown), reply.reason === "Uncopyable"),
        },
      )
    })
}
