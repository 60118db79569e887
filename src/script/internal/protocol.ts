// What passes between the host and a worker that runs scripts.
import type { Literal } from "./values.ts"

/** The same for every run of a pool. */
export interface Limits {
  readonly maxMemoryBytes: number
  readonly maxStackBytes: number
  readonly maxOutputBytes: number
  readonly maxLogLines: number
}

/** Where a script's modules are. Their names are paths from the root, with forward slashes. */
export interface Modules {
  readonly entry: string
  /** The entry's text, if it is not to be read like an import. */
  readonly text?: string | undefined
  /** A folder to read from, or else the host is asked, or else there is nothing to import. */
  readonly from: { readonly root: string } | "host" | "nowhere"
}

export interface Job {
  readonly modules: Modules
  readonly hasContext: boolean
  /** If present, the default export is called with it. */
  readonly input?: Literal | undefined
}

/** A context value, a provider's module, or the text of a file that is not plain UTF-8. */
export type Question = { readonly key: string } | { readonly module: string } | { readonly bytes: Uint8Array }
export type KeyAnswer = Literal | { readonly problem: string } | undefined
export type TextAnswer = string | { readonly problem: string }

export interface LogLine {
  readonly level: "Trace" | "Debug" | "Info" | "Warn" | "Error"
  readonly text: string
}

export const reasons = [
  "Load",
  "Syntax",
  "Thrown",
  "Input",
  "Result",
  "Timeout",
  "Memory",
  "Stack",
  "Output",
  "Crashed",
] as const

export interface Place {
  readonly file: string
  readonly line?: number
  readonly column?: number
}

export interface Failure extends Partial<Place> {
  readonly reason: (typeof reasons)[number]
  readonly description: string
  readonly frames?: ReadonlyArray<Place & { readonly function: string }>
}

export type Outcome = { readonly result: unknown; readonly writes: ReadonlyMap<string, unknown> } | Failure

/** Ends a run with a failure that is already understood. */
export class Refusal extends Error {
  readonly failure: Failure

  constructor(failure: Failure) {
    super(failure.description)
    this.failure = failure
  }
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error))
