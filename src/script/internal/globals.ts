// `ctx` and `console`: all that a script has besides the language.
import { formatWithOptions } from "node:util"
import type { QuickJSContext, QuickJSHandle } from "quickjs-emscripten-core"
import type { Host } from "../../threads/kit/channel.ts"
import { type Guest, GuestThrow } from "./guest.ts"
import { type Failure, type KeyAnswer, type Limits, type LogLine, type Question, Refusal } from "./protocol.ts"
import { decode, type Literal, toLiteral } from "./values.ts"

export type ScriptHost = Host<Limits, LogLine, Question>

/** One run, as its globals see it. */
export interface Run {
  readonly vm: QuickJSContext
  readonly guest: Guest
  readonly host: ScriptHost
  readonly hasContext: () => boolean
  /** Whether the run has to end. */
  readonly isOver: () => boolean
  /** Ends the run in a way that the script cannot catch. */
  readonly abort: (failure: Failure) => void
}

export interface Globals {
  readonly writes: ReadonlyMap<string, unknown>
  /** Copies a value out, and counts it as output. */
  readonly copyOut: (handle: QuickJSHandle) => unknown
}

const levels = { trace: "Trace", debug: "Debug", log: "Info", info: "Info", warn: "Warn", error: "Error" } as const

export const installGlobals = ({ abort, guest, hasContext, host, isOver, vm }: Run): Globals => {
  const { maxLogLines, maxOutputBytes } = host.settings
  const writes = new Map<string, unknown>()
  const sizes = new Map<string, number>()
  const reads = new Map<string, Literal>()
  let outputBytes = 0
  let logLines = 0

  const tooMuch = (description: string): never => {
    throw new Refusal({ reason: "Output", description })
  }
  const spend = (bytes: number) => {
    outputBytes += bytes
    if (outputBytes > maxOutputBytes) tooMuch(`The script's output passed ${maxOutputBytes} bytes (maxOutputBytes)`)
  }
  const keyOf = (caller: string, handle = vm.undefined): string => {
    if (vm.typeof(handle) !== "string") throw new TypeError(`${caller}: the key must be a string`)
    return String(decode(guest.encode(handle)))
  }

  const get = (keyHandle?: QuickJSHandle) => {
    const key = keyOf("ctx.get", keyHandle)
    if (writes.has(key)) return guest.make(toLiteral(writes.get(key)))
    const answer = reads.get(key) ?? (hasContext() ? (host.ask({ key }) as KeyAnswer) : undefined)
    if (answer === undefined) return vm.null
    if ("problem" in answer) throw new TypeError(`ctx.get(${JSON.stringify(key)}): ${answer.problem}`)
    reads.set(key, answer)
    return guest.make(answer)
  }

  const put = (keyHandle?: QuickJSHandle, value = vm.undefined) => {
    const key = keyOf("ctx.put", keyHandle)
    if (!hasContext()) throw new Error(`ctx.put(${JSON.stringify(key)}): the script was run without a workflow context`)
    const text = guest.encode(value)
    const size = Buffer.byteLength(key) + Buffer.byteLength(text)
    spend(size - (sizes.get(key) ?? 0))
    sizes.set(key, size)
    writes.set(key, decode(text))
  }

  const log =
    (level: LogLine["level"]) =>
    (...parts: Array<QuickJSHandle>) => {
      if (++logLines > maxLogLines) tooMuch(`The script logged more than ${maxLogLines} lines (maxLogLines)`)
      const text = formatWithOptions({ depth: 4, breakLength: Infinity }, ...parts.map(guest.show))
      spend(Buffer.byteLength(text))
      host.note({ level, text })
    }

  const define = (name: string, methods: Array<[string, (...args: Array<QuickJSHandle>) => QuickJSHandle | void]>) =>
    vm.newObject().consume((object) => {
      for (const [method, body] of methods) {
        const guarded = (...args: Array<QuickJSHandle>) => {
          try {
            return isOver() ? undefined : body(...args)
          } catch (error) {
            if (error instanceof Refusal) abort(error.failure)
            if (isOver() && !(error instanceof GuestThrow)) return undefined
            throw error instanceof GuestThrow ? error.handle : error
          }
        }
        vm.newFunction(method, guarded).consume((f) => vm.setProp(object, method, f))
      }
      vm.setProp(vm.global, name, object)
    })

  define("ctx", Object.entries({ get, put }))
  define(
    "console",
    Object.entries(levels).map(([method, level]) => [method, log(level)]),
  )
  // The engine seeds its own from the time, so runs that start in one millisecond would draw the same numbers.
  vm.newFunction("random", () => vm.newNumber(Math.random())).consume((random) =>
    vm.getProp(vm.global, "Math").consume((math) => vm.setProp(math, "random", random)),
  )
  return {
    writes,
    copyOut: (handle) => {
      const text = guest.encode(handle)
      spend(Buffer.byteLength(text))
      return decode(text)
    },
  }
}
