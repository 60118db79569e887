// Moves values into and out of one QuickJS context.
import type { QuickJSContext, QuickJSHandle, Scope, VmCallResult } from "quickjs-emscripten-core"
import { decode, encoderSource, type Literal } from "./values.ts"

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
  /** A string property, if the value is an object that has it. */
  readonly field: (handle: QuickJSHandle, key: string) => string | undefined
  /** A copy of the value, or else words for it. */
  readonly show: (handle: QuickJSHandle) => unknown
}

export const makeGuest = (vm: QuickJSContext, scope: Scope): Guest => {
  const json = scope.manage(vm.getProp(vm.global, "JSON"))
  const parse = scope.manage(vm.getProp(json, "parse"))
  const stringify = scope.manage(vm.getProp(json, "stringify"))
  const evaluate = (code: string) => unwrap(vm.evalCode(code, "<host>", { type: "global", strict: true }))
  const call = (f: QuickJSHandle, argument: QuickJSHandle) => unwrap(vm.callFunction(f, vm.undefined, argument))
  // Compiling it takes longer than many scripts do, so it waits until a value needs it.
  let encoder: QuickJSHandle | undefined

  const encode: Guest["encode"] = (handle) => {
    const type = vm.typeof(handle)
    if (type === "number") {
      const number = vm.getNumber(handle)
      if (Number.isFinite(number)) return Object.is(number, -0) ? "-0" : String(number)
    }
    const isPlain = type === "string" || type === "boolean"
    const write = isPlain ? stringify : (encoder ??= scope.manage(evaluate(encoderSource)))
    return call(write, handle).consume((text) => vm.getString(text))
  }

  const field: Guest["field"] = (handle, key) =>
    vm.typeof(handle) !== "object" || vm.sameValue(handle, vm.null)
      ? undefined
      : vm.getProp(handle, key).consume((value) => (vm.typeof(value) === "string" ? vm.getString(value) : undefined))

  return {
    make: ({ isJson, text }) => (isJson ? vm.newString(text).consume((it) => call(parse, it)) : evaluate(`(${text})`)),
    encode,
    field,
    show: (handle) => {
      try {
        return decode(encode(handle))
      } catch (error) {
        if (!(error instanceof GuestThrow)) throw error
        error.handle.dispose()
      }
      if (field(handle, "stack") !== undefined) return vm.getString(handle)
      // An object with a method is still worth showing in part. `dump` disposes of a promise's handle, and of no other.
      const copy = handle.dup()
      const dumped: unknown = vm.dump(copy)
      if (copy.alive) copy.dispose()
      return dumped
    },
  }
}
