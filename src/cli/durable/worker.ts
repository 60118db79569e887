// `worker`: runs the durable workflows of the registry module, and the runs of files that no process is running.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberMap from "effect/FiberMap"
import * as Layer from "effect/Layer"
import * as Predicate from "effect/Predicate"
import { summarize } from "../../core/saga/RollbackIncomplete.ts"
import { type Any, TypeId } from "../../durable/definition.ts"
import * as Runs from "../../durable/Runs.ts"
import { type Host, loadHost } from "../host.ts"
import { build, inputOf, workflowOf } from "./fileRun.ts"
import { dueRuns, runner, servicesOf, storage } from "./storage.ts"
import { statusText } from "./wording.ts"

const isDurable = (value: unknown): value is Any<never> => Predicate.hasProperty(value, TypeId)

/** Is the runner of one run until it is interrupted. */
const attend = Effect.fnUntraced(function* (id: string, host: Host) {
  const run = yield* Runs.get(id)
  const input = inputOf(run)
  if (input === undefined) return yield* Effect.fail("its input is not that of a file's run")
  yield* build(input, host)
  yield* Effect.logInfo("Taken up")
  const told = Effect.flatMap(Runs.get(id), (left) => Effect.logInfo(`Left as ${statusText(left)}`))
  return yield* Effect.onInterrupt(Layer.launch(runner([workflowOf(run, host)])), () => Effect.ignore(told))
})

const attendFileRuns = Effect.fnUntraced(function* (host: Host, concurrency: number) {
  const attended = yield* FiberMap.make<string>()
  /** They are left to other workers for a while, and take no place meanwhile. */
  const refused = yield* FiberMap.make<string>()
  const take = (id: string) =>
    attend(id, host).pipe(
      Effect.catchCause((cause) =>
        Cause.hasInterruptsOnly(cause)
          ? Effect.void
          : Effect.andThen(
              Effect.logWarning(`This worker cannot run it: ${summarize(cause)}`),
              FiberMap.run(refused, id, Effect.sleep("1 minute")),
            ),
      ),
      Effect.annotateLogs("runId", id),
    )
  const look = Effect.gen(function* () {
    const due = yield* dueRuns
    const ids = new Set(due.map(({ id }) => id))
    const resting = Array.from(attended, ([id]) => id).filter((id) => !ids.has(id))
    yield* Effect.forEach(resting, (id) => FiberMap.remove(attended, id), { concurrency: "unbounded" })
    const free = due.filter(
      ({ id, isTaken }) => !isTaken && !FiberMap.hasUnsafe(attended, id) && !FiberMap.hasUnsafe(refused, id),
    )
    for (const { id } of free.slice(0, concurrency - (yield* FiberMap.size(attended))))
      yield* FiberMap.run(attended, id, take(id))
  })
  return yield* look.pipe(
    Effect.catch((error) =>
      Effect.andThen(Effect.logWarning(`${error.message}. Trying again`), Effect.sleep("2 seconds")),
    ),
    Effect.andThen(Effect.sleep("250 millis")),
    Effect.forever,
  )
}, Effect.scoped)

export const work = Effect.fnUntraced(function* (options: {
  readonly registry: string | undefined
  readonly concurrency: number
}) {
  const host = yield* loadHost(options.registry)
  const workflows = [...new Set(host.exported.filter(isDurable))]
  const names = workflows.map(({ name, version }) => `${name} v${version}`)
  yield* Effect.logInfo(`Working on ${["the runs of files", ...names].join(", ")}`).pipe(
    Effect.andThen(attendFileRuns(host, options.concurrency)),
    Effect.provide(workflows.length === 0 ? Layer.empty : runner(workflows)),
    Effect.provide(servicesOf(host)),
    Effect.provide(storage(options.concurrency + 1)),
  )
})
