// How clients learn that runs have stopped: from a runner in their own process, by a notice, or else by a poll.
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import { texts } from "../../sql/database.ts"
import { RunNotFound, type StorageError } from "../record/errors.ts"
import type { Ended } from "../store/store.ts"
import type { Connections, Query } from "./connections.ts"
import { endNotice, type Notices } from "./notices.ts"
import { activeSql } from "./queries.ts"
import { persist } from "./repeat.ts"
import { waitInTransaction } from "./waitInTransaction.ts"

const endedSql = `
  SELECT asked AS id, name, version, status, outcome
  FROM unnest(${texts("$1")}) AS asked
  LEFT JOIN LATERAL (SELECT name, version, status, outcome FROM effect_flows_runs WHERE id = asked LIMIT 1) AS run ON true
  WHERE (${activeSql}) IS NOT TRUE`

type Waiter = (effect: Effect.Effect<Ended, RunNotFound>) => void

/** In milliseconds. A poll costs by the number of runs, so it is rarer for thousands. */
const pollInterval = (runs: number) => Math.max(100, runs / 10)

/** `query` is outside any caller's transaction. */
export const makeEndings = Effect.fnUntraced(function* (pool: Connections, query: Query, notices: Notices) {
  /** By the notice of their run's end, which a few runs may share. */
  const waiters = new Map<string, Map<Waiter, string>>()
  /** The notices of the runs to ask about next. */
  const asking = new Set<string>()
  const hasQuestions = Latch.makeUnsafe()
  const hasWaiters = Latch.makeUnsafe()
  let unsubscribe: (() => void) | undefined

  const ask = (notice: string) => {
    if (!waiters.has(notice)) return
    asking.add(notice)
    if (asking.size === 1) queueMicrotask(() => asking.size > 0 && hasQuestions.openUnsafe())
  }

  const answer = Effect.suspend(() => {
    hasQuestions.closeUnsafe()
    // One who begins to wait while the statement is on its way may have retried the run since.
    const asked = [...asking].flatMap((notice) => [...(waiters.get(notice) ?? [])])
    asking.clear()
    if (asked.length === 0) return Effect.void
    const ids = JSON.stringify([...new Set(asked.map(([, id]) => id))])
    return Effect.map(persist(query<{ id: string } & (Ended | { status: null })>(endedSql, ids), 2000), (rows) => {
      const results = new Map(rows.map(({ id, ...run }) => [id, run]))
      for (const [resume, runId] of asked) {
        const run = results.get(runId)
        if (run !== undefined) resume(run.status === null ? new RunNotFound({ runId }) : Effect.succeed(run))
      }
    })
  })
  const poll = Effect.sync(() => {
    for (const notice of waiters.keys()) ask(notice)
    if (waiters.size > 0) return
    hasWaiters.closeUnsafe()
    unsubscribe?.()
    unsubscribe = undefined
  })
  yield* Effect.forkScoped(Effect.forever(hasQuestions.whenOpen(answer), { disableYield: true }))
  yield* Effect.forkScoped(
    Effect.forever(hasWaiters.whenOpen(Effect.suspend(() => Effect.delay(poll, pollInterval(waiters.size))))),
  )

  const wait = (runId: string) =>
    Effect.suspend(() => {
      const notice = endNotice(runId)
      let waiter: Waiter
      const register = Effect.callback<Ended, RunNotFound>((resume) => {
        waiter = resume
        waiters.set(notice, (waiters.get(notice) ?? new Map<Waiter, string>()).set(waiter, runId))
        unsubscribe ??= notices.subscribe(ask)
        hasWaiters.openUnsafe()
        ask(notice)
      })
      const withdraw = () => {
        const others = waiters.get(notice)
        if (others?.delete(waiter) && others.size === 0) waiters.delete(notice)
      }
      return Effect.ensuring(register, Effect.sync(withdraw))
    })

  return {
    ended: (runId: string): Effect.Effect<Ended, RunNotFound | StorageError> =>
      Effect.flatMap(pool.inTransaction, (isInside) =>
        isInside ? waitInTransaction(pool, runId, wait(runId)) : wait(runId),
      ),
    /** For a runner in this process to say so at once. If nobody here awaits the run, another process may. */
    announce: (runId: string, run: Ended): void => {
      const notice = endNotice(runId)
      const here = [...(waiters.get(notice) ?? [])].filter(([, id]) => id === runId)
      for (const [resume] of here) resume(Effect.succeed(run))
      if (here.length === 0) notices.send(notice)
    },
  }
})
