// A run that moves from a version with no queue to one that has a queue, by an upgrade or by starting afresh.
import * as Effect from "effect/Effect"
import { type Any, TypeId } from "./definition.ts"
import { InvalidValue } from "./record/errors.ts"
import { invalidValue, restore, type Stored } from "./record/outcome.ts"
import { active } from "./record/status.ts"
import { placeIn } from "./start.ts"
import type { RunRecord, Store } from "./store/store.ts"

type Run = Pick<RunRecord, "id" | "input" | "parent">

const open = [...active, "Stuck"] as const

/** The runs above and below `run` that have not ended, and so may await it or be awaited by it. */
const openRelatives = Effect.fnUntraced(function* (store: Store, run: Run) {
  const get = (id: string) => Effect.catchTag(store.get(id), "RunNotFound", () => Effect.undefined)
  const relatives = new Map<string, RunRecord>()
  const add = Effect.fnUntraced(function* (id: string | null) {
    // The id of a purged parent may have been used again, further down.
    const relative = id === null || id === run.id || relatives.has(id) ? undefined : yield* get(id)
    if (relative === undefined || !open.some((status) => status === relative.status)) return undefined
    relatives.set(relative.id, relative)
    return relative
  })
  for (let above = yield* add(run.parent); above !== undefined;) above = yield* add(above.parent)
  const parents = [run.id]
  for (const parent of parents) {
    const children = yield* store.list({ parent, statuses: open }, Number.MAX_SAFE_INTEGER)
    for (const { id } of children) if ((yield* add(id)) !== undefined) parents.push(id)
  }
  return [...relatives.values()]
})

/** The place of a run in the queue of `workflow`, if that has one. `run.input` is in the form that `workflow` reads. */
export const placeToJoin = Effect.fnUntraced(function* (store: Store, workflow: Any, run: Run) {
  const { classes, input, queue } = workflow[TypeId]
  if (queue === undefined) return undefined
  const subject = `the queue of version ${workflow.version}`
  const place = yield* Effect.try({
    try: () => placeIn(queue, restore(JSON.parse(run.input) as Stored, input, classes) as never),
    catch: (problem) => invalidValue(subject, problem),
  })
  const { concurrency, perKey } = queue.limits
  if (concurrency === undefined && perKey === undefined) return place
  const rival = (yield* openRelatives(store, run)).find(
    ({ name, queueKey }) =>
      name === workflow.name && queueKey !== null && (concurrency !== undefined || queueKey === place.queueKey),
  )
  if (rival === undefined) return place
  const problem = `the run may need the slot of run ${JSON.stringify(rival.id)}, while one of the two awaits the other`
  return yield* new InvalidValue({ subject, problem })
})
