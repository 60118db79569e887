// The entry of a worker that calls the exported functions of modules.
import { connect, onDisk } from "./channel.ts"
import { pack, type Thrown } from "./thrown.ts"

export interface Request {
  readonly module: string
  readonly name: string
  readonly args: ReadonlyArray<unknown>
}

export type Reply = { readonly value: unknown } | { readonly reason: Stage; readonly thrown: Thrown }

type Stage = "Load" | "Thrown" | "Uncopyable"

const modules = new Map<string, Record<string, unknown>>()

/** An idle worker does not keep the process alive, so what it has yet to print would be lost. */
const flush = (stream: NodeJS.WriteStream) => new Promise((resolve) => stream.write("", resolve))
const withOutputFlushed = async (call: () => unknown) => {
  try {
    return await call()
  } finally {
    for (const stream of [process.stdout, process.stderr]) if (stream.writableLength > 0) await flush(stream)
  }
}

connect().serve<Request, Reply>(async ({ args, module, name }, reply) => {
  let reason: Stage = "Load"
  try {
    if (!modules.has(module)) modules.set(module, await import(onDisk(new URL(module)).href))
    const exports = modules.get(module)!
    const exported = exports[name]
    if (typeof exported !== "function") {
      const functions = Object.keys(exports).filter((key) => typeof exports[key] === "function")
      throw new Error(`The module exports no function "${name}". It has: ${functions.join(", ") || "none"}`)
    }
    reason = "Thrown"
    const value = await withOutputFlushed(() => exported(...args))
    reason = "Uncopyable"
    reply({ value })
  } catch (error) {
    reply({ reason, thrown: pack(error) })
  }
})
