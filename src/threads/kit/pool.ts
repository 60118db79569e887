// Effect's `Pool` lives in a scope and keeps time by the Clock. This one also serves as a default that nobody closes:
// its threads start when needed, hold no process open while idle, and end when they go unused.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import { availableParallelism } from "node:os"
import * as Check from "../../core/kit/options.ts"
import { type NoReply, Thread, type ThreadOptions } from "./thread.ts"

/** The size of a pool of worker threads. */
export interface PoolOptions {
  /** How many workers may run at once. Further calls wait their turn. Default: the number of cores. */
  readonly poolSize?: number | undefined
  /** How long the pool may go unused before its workers end. Default: 1 minute. */
  readonly idleTimeout?: Duration.Input | undefined
}

export interface Pool {
  /** Lends a thread that is ready. One that has ended is never lent again. */
  readonly use: <A, E, R>(f: (thread: Thread) => Effect.Effect<A, E, R>) => Effect.Effect<A, E | NoReply, R>
  readonly close: Effect.Effect<void>
}

/** A duration as a timer's delay. A timer takes anything longer than this for 1 ms. */
export const timerMillis = (duration: Duration.Duration): number => Math.min(Duration.toMillis(duration), 2 ** 31 - 1)

const closedReason = "The pool of workers was closed"

/** Checks the options, and gives a function that makes pools. */
export const poolsOf = (caller: string, options: PoolOptions, threadOptions: ThreadOptions): (() => Pool) => {
  const size = Check.integer(caller, "poolSize", options.poolSize ?? availableParallelism(), 1)
  const idleMillis = timerMillis(Check.duration(caller, "idleTimeout", options.idleTimeout ?? "1 minute"))
  return () => {
    const turns = Semaphore.makeUnsafe(size)
    const idle: Array<Thread> = []
    const lent = new Set<Thread>()
    let isClosed = false
    let sweeper: NodeJS.Timeout | undefined

    const sweep = () => {
      for (const thread of idle.splice(0)) void thread.terminate("The worker was idle")
    }
    const take = (): Effect.Effect<Thread, NoReply> => {
      if (isClosed) return Effect.fail({ why: "ended", error: new Error(closedReason) })
      const known = idle.pop()
      if (known?.ended !== undefined) {
        return Effect.flatMap(Effect.logWarning("A worker ended between calls", known.ended.error), take)
      }
      return Effect.try({
        try: () => {
          const thread = known ?? new Thread(threadOptions)
          thread.hold(true)
          lent.add(thread)
          return thread
        },
        catch: (error): NoReply => ({ why: "ended", error }),
      })
    }
    const giveBack = (thread: Thread) =>
      Effect.sync(() => {
        lent.delete(thread)
        thread.hold(false)
        if (thread.ended !== undefined) return
        idle.push(thread)
        sweeper = sweeper?.refresh() ?? setTimeout(sweep, idleMillis).unref()
      })
    const borrow = Effect.suspend(take)

    return {
      use: (f) =>
        turns.withPermit(
          Effect.acquireUseRelease(borrow, (thread) => Effect.flatMap(thread.ready, () => f(thread)), giveBack),
        ),
      close: Effect.promise(async () => {
        isClosed = true
        clearTimeout(sweeper)
        await Promise.all([...idle.splice(0), ...lent].map((thread) => thread.terminate(closedReason)))
      }),
    }
  }
}

/** A pool that closes with its scope. */
export const scoped = (make: () => Pool): Effect.Effect<Pool, never, Scope.Scope> =>
  Effect.acquireRelease(Effect.sync(make), (pool) => pool.close)
