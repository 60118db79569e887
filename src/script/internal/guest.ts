// Moves values into and out of one QuickJS context.
import type { QuickJSContext, QuickJSHandle, Scope, VmCallResult } from "quickjs-emscripten-core"
import { decode, encoderSource, type Literal, toBase64 } from "./values.ts"

/** Something was thrown inside the sandbox. The catcher owns the handle. */
export class GuestThrow extends Error {
  readonly handle: QuickJSHandle

  constructor(handle: QuickJSHandle) {
    super("A script threw")
    this.handle = handle
  }
}

export const unwrap = (result: VmCallResult<QuickJSHandle>): QuickJSHandle => {
  if (result.error) throw new GuestThrow(result.error)
  return result.value
}

export interface Guest {
  /** The caller owns the handle. */
  readonly make: (literal: Literal) => QuickJSHandle
  /** The value as text for `decode`. */
  readonly encode: (handle: QuickJSHandle) => string
  /** The string that these keys lead to, if there is one. */
  readonly field: (handle: QuickJSHandle, ...keys: Array<string>) => string | undefined
  /** A copy of the value for a log, with words for the parts that cannot cross. */
  readonly show: (handle: QuickJSHandle) => unknown
}

export const makeGuest = (vm: QuickJSContext, scope: Scope): Guest => {
  const json = scope.manage(vm.getProp(vm.global, "JSON"))
  const parse = scope.manage(vm.getProp(json, "parse"))
  const stringify = scope.manage(vm.getProp(json, "stringify"))
  const evaluate = (code: string) => unwrap(vm.evalCode(code, "<host>", { type: "global", strict: true }))
  const call = (f: QuickJSHandle, ...args: Array<QuickJSHandle>) => unwrap(vm.callFunction(f, vm.undefined, args))
  // The engine has no base64, and a list of numbers takes dozens of times the memory of its bytes.
  const bytesIn = scope.manage(
    vm.newFunction("fromBase64", (text) =>
      vm.newArrayBuffer(new Uint8Array(Buffer.from(vm.getString(text), "base64")).buffer),
    ),
  )
  const bytesOut = scope.manage(
    vm.newFunction("toBase64", (buffer) =>
      vm.newString(vm.getArrayBuffer(buffer).consume(({ value }) => toBase64(value))),
    ),
  )
  // Compiling it takes longer than many scripts do, so it waits until a value needs it.
  let encoder: QuickJSHandle | undefined

  const encode = (handle: QuickJSHandle, isForLog = vm.false): string => {
    const type = vm.typeof(handle)
    if (type === "number") {
      const number = vm.getNumber(handle)
      if (Number.isFinite(number)) return Object.is(number, -0) ? "-0" : String(number)
    }
    const written =
      type === "string" || type === "boolean"
        ? call(stringify, handle)
        : call((encoder ??= scope.manage(evaluate(encoderSource))), handle, bytesOut, isForLog)
    return written.consume((text) => vm.getString(text))
  }

  const field: Guest["field"] = (handle, key, ...rest) => {
    const type = vm.typeof(handle)
    if (key === undefined) return type === "string" ? vm.getString(handle) : undefined
    const hasFields = type === "function" || (type === "object" && !vm.sameValue(handle, vm.null))
    return hasFields ? vm.getProp(handle, key).consume((value) => field(value, ...rest)) : undefined
  }

  return {
    make: ({ isJson, text }) =>
      isJson
        ? vm.newString(text).consume((it) => call(parse, it))
        : evaluate(`(fromBase64) => (${text})`).consume((f) => call(f, bytesIn)),
    encode,
    field,
    show: (handle) => {
      try {
        return decode(encode(handle, vm.true))
      } catch (error) {
        if (!(error instanceof GuestThrow)) throw error
        return error.handle.consume((thrown) => `[cannot be shown: ${field(thrown, "message") ?? "it threw"}]`)
      }
    },
  }
}
