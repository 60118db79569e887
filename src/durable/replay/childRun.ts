// What a parent's step does in the store: it starts a child or finds it again, has it cancelled, and learns of its end.
import { createHash } from "node:crypto"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { Frame } from "../../core/kit/frame.ts"
import { type Any, TypeId } from "../definition.ts"
import { InvalidValue, type RunNotFound, type StorageError, type WrongStatus } from "../record/errors.ts"
import { isActive } from "../record/status.ts"
import { currentTrace } from "../record/traceContext.ts"
import { conflictOf, prepareRun } from "../start.ts"
import type { Answer, ChildState } from "../store/journal.ts"
import { type NewRun, Runs, type Store } from "../store/store.ts"
import type { Execution } from "./execution.ts"
import { request } from "./requests.ts"

export interface Child {
  readonly workflow: Any
  readonly input: unknown
  readonly id: string | undefined
  readonly isDetached: boolean
}

type Found = ChildState | "going" | undefined

const hasEnded = ({ status }: ChildState) => !isActive(status) && status !== "Stuck"

const idFrom = ({ name }: Any, ...parts: ReadonlyArray<string | number>) =>
  `${name.slice(0, 400)}:${createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 32)}`

/** The child's status may have changed meanwhile, which the next look shows. */
const steer = (
  execution: Execution,
  change: (store: Store) => Effect.Effect<void, RunNotFound | WrongStatus | StorageError>,
) =>
  change(Context.getUnsafe(execution.setting.services, Runs)).pipe(
    Effect.catchTag(["RunNotFound", "WrongStatus"], () => Effect.void),
    Effect.retry({ schedule: Schedule.spaced("250 millis"), while: () => execution.halted === undefined }),
    Effect.catch(() => Effect.interrupt),
  )

/** The run above `run` that holds a slot which `run` may need, if there is one. Such runs could come to hold them all. */
const holderAbove = Effect.fnUntraced(function* ({ setting }: Execution, workflow: Any, run: NewRun) {
  const { concurrency, perKey } = workflow[TypeId].queue?.limits ?? {}
  if (concurrency === undefined && perKey === undefined) return undefined
  for (let id: string | null = setting.claim.id; id !== null;) {
    const above: ChildState | undefined = yield* setting.journal.readChild(id)
    const isInQueue = above?.name === run.name && above.queueKey !== null
    if (isInQueue && (concurrency !== undefined || above.queueKey === run.queueKey)) return id
    id = above === undefined || above.isDetached ? null : above.parent
  }
  return undefined
})

/** `noted` is the id that the record has, if the step has stored its child before. `announce` comes before it does so. */
export const makeChildRun = (
  execution: Execution,
  step: Frame,
  child: Child,
  noted: string | undefined,
  announce: Effect.Effect<void>,
) => {
  const { claim, journal } = execution.setting
  const { isDetached, workflow } = child
  // The number tells the parent from an earlier run of its id, whose children may not have been purged with it.
  let id = noted ?? child.id ?? idFrom(workflow, claim.number, step.idempotencyKey, step.path)
  let isStopping = false
  let wakeToStop: (() => void) | undefined
  /** The number of the last word of the child's end. That may be out of date, since a child can be retried. */
  let heard = 0

  const refusal = (problem: string) =>
    new InvalidValue({ subject: `the child ${JSON.stringify(id)} of "${step.path}"`, problem })

  const begin = Effect.fnUntraced(function* (trace: string | undefined): Effect.fn.Return<Found, InvalidValue> {
    if (execution.namedChildren.isUndone(id)) {
      return yield* refusal(
        "a saga has undone it, so its result no longer holds. Leave out the id, and each attempt gets a new child",
      )
    }
    while (true) {
      const run = yield* prepareRun(workflow, child.input, () => id)
      const isWanted = !isStopping
      const holder = isWanted && !isDetached ? yield* holderAbove(execution, workflow, run) : undefined
      if (holder !== undefined) {
        return yield* refusal(
          `it needs a slot in the queue of "${run.name}", where run ${JSON.stringify(holder)} holds one while it waits for this child. Make the child detached, or a workflow of its own`,
        )
      }
      if (isWanted && (yield* journal.startChild(claim, { ...run, trace, parent: claim.id, isDetached })))
        return "going"
      const known = yield* journal.readChild(id)
      // If it was wanted, the parent has another runner by now.
      if (known === undefined) return isWanted ? yield* Effect.interrupt : undefined
      // One that has started afresh has another input.
      const conflict = child.id && conflictOf(run, known.round > 0 ? { ...known, input: run.input } : known)
      if (conflict) return yield* refusal(conflict.message)
      if (isDetached) return "going"
      if (known.parent !== claim.id || known.isDetached) {
        return yield* refusal("a run that is not an awaited child of this one has the id")
      }
      if (!hasEnded(known)) return "going"
      if (execution.retriedChildren.get(id) !== known.epoch) return known
      if (known.status === "RollbackIncomplete" || (known.status === "Failed" && !isStopping)) {
        yield* steer(execution, (store) => store.retry(id))
        return "going"
      }
      if (known.status !== "Cancelled" || child.id !== undefined) return known
      id = idFrom(workflow, id)
    }
  })

  /** Waits for word of the child's end, or for `stop`. */
  const word = execution.park((wake) => {
    const offer = ({ number }: Answer) => {
      const isNew = number > heard
      if (isNew) heard = number
      return isNew
    }
    wakeToStop = isStopping ? undefined : wake
    return execution.waits.add({ path: step.path, at: undefined, signal: { name: "", key: id, offer } }, wake)
  })

  const follow = Effect.fnUntraced(function* (): Effect.fn.Return<Found, InvalidValue> {
    if (noted === undefined || execution.retriedChildren.has(id)) {
      yield* announce
      yield* execution.whenLive
      const found = yield* Effect.flatten(request(execution, Effect.exit(begin(yield* currentTrace))))
      if (found !== "going" || isDetached) return found
      if (id !== noted) execution.note(step, { kind: "Spawned", step: step.id, data: { child: { id } } })
    }
    for (let isCancelled = false; ;) {
      if (isStopping && !isCancelled) {
        yield* execution.whenLive
        yield* request(
          execution,
          steer(execution, (store) => store.cancel(id)),
        )
        isCancelled = true
      } else {
        yield* word
        if (isStopping && !isCancelled) continue
      }
      execution.endsOnTheWay++
      const found = yield* request(execution, journal.readChild(id))
      execution.endsOnTheWay--
      if (found === undefined) return yield* refusal("it has been purged")
      if (hasEnded(found)) return found
    }
  })

  return {
    id: () => id,
    /** Gives the child once it has ended, or at once if it is detached. Gives nothing if it was stopped before it began. */
    follow,
    /** Has the child cancelled, or never started. */
    stop: (): void => {
      if (isStopping) return
      isStopping = true
      wakeToStop?.()
    },
  }
}
