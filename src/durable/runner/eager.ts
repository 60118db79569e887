// A test clock gives other fibers only a turn or two before it moves on, and a run takes many to get from one timer to
// the next. So the runner of `Durable.layerMemory` does all the work that it has in each turn that it gets.
import * as Effect from "effect/Effect"
import { Scheduler } from "effect/Scheduler"
import type { Store } from "../store/store.ts"
import { startRunner } from "./runner.ts"
import type { Settings } from "./settings.ts"

/** After this many tasks with no rest, the work is taken to be endless, and others get their turn. */
const mostTasks = 100_000

const makeEager = (base: Scheduler) => {
  const dispatcher = base.makeDispatcher()
  const waiting = new Set<() => void>()
  let tasks: Array<() => void> = []
  let isScheduled = false
  let sinceRest = 0

  const flush = () => {
    while (tasks.length > 0 && sinceRest < mostTasks) {
      const batch = tasks
      tasks = []
      sinceRest += batch.length
      for (const task of batch) task()
    }
  }

  const takeTurn = () => {
    const hadWork = tasks.length > 0
    flush()
    // One more turn after any work, for what follows from a promise that is settled already, such as a mock's.
    if (hadWork) dispatcher.scheduleTask(takeTurn, 0)
    else isScheduled = false
    if (hadWork && sinceRest < mostTasks) return
    sinceRest = 0
    const resumes = [...waiting]
    waiting.clear()
    for (const resume of resumes) resume()
  }

  const scheduleTask = (task: () => void) => {
    tasks.push(task)
    if (isScheduled) return
    isScheduled = true
    dispatcher.scheduleTask(takeTurn, 0)
  }

  const scheduler: Scheduler = {
    executionMode: base.executionMode,
    shouldYield: (fiber) => base.shouldYield(fiber),
    makeDispatcher: () => ({ scheduleTask, flush }),
  }
  const atRest = Effect.callback<void>((resume) => {
    if (isScheduled) waiting.add(() => resume(Effect.void))
    else resume(Effect.void)
  })
  return { scheduler, atRest }
}

/** Starts such a runner. Gives the store as a test uses it: a change returns once the runs have done what they can. */
export const startEagerRunner = Effect.fnUntraced(function* (store: Store, settings: Settings) {
  const { atRest, scheduler } = makeEager(yield* Scheduler)
  yield* Effect.provideService(startRunner(store, settings), Scheduler, scheduler)
  const settled = <A, E>(change: Effect.Effect<A, E>) => Effect.tap(change, atRest)
  const client: Store = {
    ...store,
    create: (run) => settled(store.create(run)),
    cancel: (runId) => settled(store.cancel(runId)),
    signal: (runId, answer) => settled(store.signal(runId, answer)),
    retry: (runId) => settled(store.retry(runId)),
    upgrade: (run, place) => settled(store.upgrade(run, place)),
    timetable: {
      ...store.timetable,
      put: (schedule) => settled(store.timetable.put(schedule)),
      setNext: (id, nextAt) => settled(store.timetable.setNext(id, nextAt)),
    },
  }
  return client
})
