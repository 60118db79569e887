// The entry of a worker that calls the exported functions of modules.
import { connect, onDisk } from "../kit/channel.ts"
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
const streams = [process.stdout, process.stderr]

connect().serve<Request, Reply>(async ({ args, module, name }, reply) => {
  let reason: Stage = "Load"
  let outcome: Reply
  try {
    if (!modules.has(module)) modules.set(module, await import(onDisk(new URL(module)).href))
    const exports = modules.get(module)!
    const exported = exports[name]
    if (typeof exported !== "function") {
      const functions = Object.keys(exports).filter((key) => typeof exports[key] === "function")
      throw new Error(`The module exports no function "${name}". It has: ${functions.join(", ") || "none"}`)
    }
    reason = "Thrown"
    outcome = { value: await exported(...args) }
  } catch (error) {
    outcome = { reason, thrown: pack(error) }
  }
  for (const stream of streams) if (stream.writableLength > 0) await flush(stream)
  try {
    reply(outcome)
  } catch (error) {
    reply({ reason: "Uncopyable", thrown: pack(error) })
  }
})
