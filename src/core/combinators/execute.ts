import * as Clock from "effect/Clock"
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import { dual } from "effect/Function"
import { type Entries, makeStore, snapshot, WorkflowContext } from "../kit/contextStore.ts"
import { failedStep } from "../kit/failure.ts"
import { CurrentFrame } from "../kit/frame.ts"
import { exitOfRun } from "../kit/incomplete.ts"
import * as Node from "../kit/node.ts"
import * as Warnings from "../kit/warnings.ts"

/** Options of `Workflow.execute`. */
export interface ExecuteOptions {
  /** What the workflow context starts with. It is copied. */
  readonly context?: Entries | undefined
  /** The id in events and idempotency keys. Default: that of the enclosing run, or else a random UUID. */
  readonly runId?: string | undefined
}

const executeKeys = Warnings.keysOf<ExecuteOptions>({ context: 0, runId: 0 })

interface Report {
  readonly runId: string
  /** The workflow context as the run left it. */
  readonly context: Record<string, unknown>
  readonly startedAt: DateTime.Utc
  readonly completedAt: DateTime.Utc
  readonly duration: Duration.Duration
}

/** How a run ended. Test `status` to narrow `exit`. */
export type Result<A, E> =
  | (Report & {
      readonly status: "Success" | "Skipped"
      readonly exit: Exit.Success<A, E>
      readonly failedStep?: undefined
    })
  | (Report & {
      readonly status: "Failed"
      readonly exit: Exit.Failure<A, E>
      /** The path of the step that failed. Absent if the failure came from outside every step. */
      readonly failedStep?: string | undefined
    })

const start = <A, E, R>(self: Effect.Effect<A, E, R>, runId: string | undefined) =>
  Effect.withFiber((fiber) => {
    const enclosing = runId === undefined ? fiber.getRef(CurrentFrame) : undefined
    const within = enclosing ?? Node.rootFrame(fiber, runId)
    const frame = Node.isNode(self) ? Node.freeFormFrame(fiber, self, within) : undefined
    const run = Node.isNode(self) ? Node.runAt(self, frame!) : Effect.provideService(self, CurrentFrame, within)
    return Effect.map(Effect.exit(run), (exit) => ({
      exit: enclosing === undefined ? exitOfRun(within, exit) : exit,
      runId: within.runId,
      skipped: frame?.skipReason !== undefined,
    }))
  })

/**
 * Runs a workflow with a fresh workflow context and reports how it ended. It never fails: errors and defects are in
 * the result. Interrupting it interrupts the workflow.
 */
export const execute: <Self extends Node.AnyEffect | ExecuteOptions | undefined = undefined>(
  self?: Self,
  options?: ExecuteOptions,
) => [Self] extends [Effect.Effect<infer A, infer E, infer R>]
  ? Effect.Effect<Result<A, E>, never, Exclude<R, WorkflowContext>>
  : <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<Result<A, E>, never, Exclude<R, WorkflowContext>> = dual(
  (args) => Effect.isEffect(args[0]),
  Effect.fnUntraced(function* <A, E, R>(self: Effect.Effect<A, E, R>, options?: ExecuteOptions) {
    Warnings.unknownOptions("Workflow.execute", options, executeKeys)
    const clock = yield* Clock.Clock
    const store = makeStore(options?.context)
    const startedAt = DateTime.makeUnsafe(clock.currentTimeMillisUnsafe())
    const began = clock.monotonicTimeNanosUnsafe()
    const { exit, runId, skipped } = yield* Effect.provideService(start(self, options?.runId), WorkflowContext, store)
    const report: Report = {
      runId,
      context: snapshot(store),
      startedAt,
      completedAt: DateTime.makeUnsafe(clock.currentTimeMillisUnsafe()),
      duration: Duration.nanos(clock.monotonicTimeNanosUnsafe() - began),
    }
    const result: Result<A, E> =
      exit._tag === "Success"
        ? { status: skipped ? "Skipped" : "Success", exit, ...report }
        : { status: "Failed", exit, failedStep: failedStep(exit.cause), ...report }
    return result
  }),
)
