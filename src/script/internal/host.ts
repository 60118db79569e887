// The host's side of a run: it answers the worker's questions, keeps the time and writes the logs.
import type * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberSet from "effect/FiberSet"
import { format } from "effect/Formatter"
import * as Result from "effect/Result"
import type { Store } from "../../core/kit/contextStore.ts"
import { returned } from "../../core/kit/node.ts"
import { decodeText } from "../../io/encoding.ts"
import { type Pool, timerMillis } from "../../threads/kit/pool.ts"
import { ScriptError } from "../errors.ts"
import {
  type Failure,
  type Job,
  type KeyAnswer,
  type LogLine,
  messageOf,
  type TextAnswer,
  type Modules,
  type Outcome,
  type Question,
} from "./protocol.ts"
import { IsSimulated } from "../../core/kit/simulated.ts"
import { Parts, type Source } from "./source.ts"
import { type Literal, toLiteral } from "./values.ts"

export interface Execution {
  readonly pool: Pool
  readonly timeout: Duration.Duration
  readonly store: Store | undefined
  readonly input?: Literal | undefined
}

type Done = Exclude<Outcome, Failure>
type LoadModule = (path: string, answer: (answer: TextAnswer) => void) => void

export const errorOf = ({ entry }: Modules, failure: Failure & { readonly cause?: unknown }): ScriptError =>
  new ScriptError({ file: entry, frames: [], ...failure })

const readKey = (store: Store | undefined, key: string): KeyAnswer => {
  try {
    return store?.has(key) ? toLiteral(store.get(key)) : undefined
  } catch (error) {
    return { problem: messageOf(error) }
  }
}

const readText = (bytes: Uint8Array): TextAnswer =>
  Result.getOrElse(decodeText(bytes, { advice: "Save it as UTF-8" }), (problem) => ({ problem }))

const onWorker = (
  { input, pool, store, timeout }: Execution,
  modules: Modules,
  loadModule?: LoadModule,
): Effect.Effect<Done, ScriptError> => {
  const request: Job = { modules, input, hasContext: store !== undefined }
  const lines: Array<LogLine> = []
  let isLate = false
  const tooLong = () =>
    ({
      reason: "Timeout",
      description: `The script ran for longer than ${Duration.format(timeout)} (timeout)`,
    }) as const
  const fail = (failure: Failure) => {
    const wasStopped = isLate && (failure.reason === "Timeout" || failure.reason === "Crashed")
    return Effect.fail(errorOf(modules, wasStopped ? { ...failure, ...tooLong() } : failure))
  }
  const call = pool.use((thread) => {
    const timer = setTimeout(() => {
      isLate = true
      thread.stop()
    }, timerMillis(timeout))
    const reply = thread.call<Outcome, LogLine, Question>({
      request,
      onNote: (line) => lines.push(line),
      onQuestion: (question, answer) => {
        if ("module" in question) loadModule?.(question.module, answer)
        else answer("key" in question ? readKey(store, question.key) : readText(question.bytes))
      },
    })
    return Effect.ensuring(
      reply,
      Effect.sync(() => clearTimeout(timer)),
    )
  })
  const limited = IsSimulated.use((isSimulated) =>
    isSimulated ? Effect.timeoutOrElse(call, { duration: timeout, orElse: () => Effect.sync(tooLong) }) : call,
  )
  const writeLogs = () =>
    lines.length === 0
      ? Effect.void
      : Effect.forEach(lines, ({ level, text }) => Effect.logWithLevel(level)(text), { discard: true }).pipe(
          Effect.annotateLogs("script", modules.entry),
        )
  return Effect.matchEffect(Effect.onExit(limited, writeLogs), {
    onFailure: ({ error, why }) =>
      fail({ reason: why === "ended" ? "Crashed" : "Result", description: messageOf(error) }),
    onSuccess: (outcome: Outcome) => ("reason" in outcome ? fail(outcome) : Effect.succeed(outcome)),
  })
}

const missing = "its provider has no such module"

const fromProvider = Effect.fnUntraced(function* <R>(
  execution: Execution,
  modules: Modules,
  provide: NonNullable<Source<R>[typeof Parts]["load"]>,
) {
  const load = (path: string) =>
    Effect.suspend(() => returned(provide(path))).pipe(
      Effect.mapError((cause) => {
        const problem = cause instanceof Error ? cause.message : format(cause)
        return errorOf(modules, { reason: "Load", file: path, description: `The provider failed: ${problem}`, cause })
      }),
    )
  const text = yield* load(modules.entry)
  if (typeof text !== "string") {
    return yield* errorOf(modules, { reason: "Load", description: `Cannot load the script: ${missing}` })
  }

  // A provider's failure is the run's, even if the script catches it, and its words stay outside the sandbox.
  let failed: Cause.Cause<ScriptError> | undefined
  const fork = yield* FiberSet.makeRuntime<R>()
  const loadModule: LoadModule = (path, answer) =>
    void fork(
      Effect.map(Effect.exit(load(path)), (exit) => {
        if (Exit.isFailure(exit)) failed ??= exit.cause
        answer(Exit.isSuccess(exit) && typeof exit.value === "string" ? exit.value : { problem: missing })
      }),
    )
  const exit = yield* Effect.exit(onWorker(execution, { ...modules, text }, loadModule))
  return yield* failed === undefined ? exit : Effect.failCause(failed)
}, Effect.scoped)

/** Runs a script. Its writes are for the caller to make. */
export const execute = <R>(
  { [Parts]: { load, modules } }: Source<R>,
  execution: Execution,
): Effect.Effect<Done, ScriptError, R> =>
  load === undefined ? onWorker(execution, modules) : fromProvider(execution, modules, load)
