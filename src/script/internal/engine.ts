// One instance of QuickJS, in a WebAssembly memory of fixed size. QuickJS's own memory limit does not hold in this
// build, and a memory that can grow corrupts it.
import imported from "@jitl/quickjs-singlefile-cjs-release-sync"
import {
  newQuickJSWASMModuleFromVariant,
  newVariant,
  type QuickJSRuntime,
  type QuickJSSyncVariant,
} from "quickjs-emscripten-core"

// TypeScript declares this only in its DOM library.
declare const WebAssembly: { readonly Memory: new (pages: { initial: number; maximum: number }) => Memory }
interface Memory {
  readonly buffer: ArrayBuffer
  grow: (pages: number) => number
}

export interface Engine {
  readonly memory: Memory
  readonly newRuntime: () => QuickJSRuntime
  /** An allocation has failed. A script can catch that error, but it cannot undo this. */
  isFull: boolean
  /** The instance's state is not to be trusted, and it must run nothing more. */
  isBroken: boolean
}

const pageBytes = 65_536
/** The least memory that the engine accepts. Its static data, which must start as zeros, lies within it. */
const leastBytes = 256 * pageBytes

// Loaders differ over how many times they wrap a CommonJS default export.
const unwrap = (variant: QuickJSSyncVariant | { readonly default: QuickJSSyncVariant }) =>
  "default" in variant ? variant.default : variant

/** It takes over the memory of a `broken` engine, since new ones would pile up until they are collected. */
export const boot = async (maxMemoryBytes: number, broken?: Engine): Promise<Engine> => {
  const pages = Math.floor(maxMemoryBytes / pageBytes)
  const wasmMemory = broken?.memory ?? new WebAssembly.Memory({ initial: pages, maximum: pages })
  if (broken) new Uint8Array(wasmMemory.buffer, 0, leastBytes).fill(0)
  const emscriptenModule = { wasmMemory, printErr: () => {} }
  const quickjs = await newQuickJSWASMModuleFromVariant(newVariant(unwrap(imported), { emscriptenModule }))
  if (quickjs.getWasmMemory() !== wasmMemory) throw new Error("QuickJS ignored its memory limit")

  const engine: Engine = { memory: wasmMemory, newRuntime: () => quickjs.newRuntime(), isFull: false, isBroken: false }
  const full = (): never => {
    engine.isFull = engine.isBroken = true
    throw new RangeError("out of memory")
  }
  wasmMemory.grow = full

  const bindings = quickjs["module"]
  const allocate = bindings._malloc.bind(bindings)
  // The bindings do not check their allocations, and would write a large string over the start of the memory.
  bindings._malloc = (bytes) => allocate(bytes) || full()
  // They also copy a string one character at a time.
  const heap = Buffer.from(bindings.HEAPU8.buffer)
  bindings.lengthBytesUTF8 = (text) => Buffer.byteLength(text)
  bindings.stringToUTF8 = (text, at) => void (heap[at + heap.write(text, at, Buffer.byteLength(text))] = 0)
  return engine
}
