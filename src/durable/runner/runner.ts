// Asks a store for as many due runs as there are places, and drives each as far as it can go.
import { AsyncLocalStorage } from "node:async_hooks"
import { randomUUID } from "node:crypto"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { Scheduler, type SchedulerDispatcher } from "effect/Scheduler"
import * as Scope from "effect/Scope"
import { CurrentPlace } from "../../core/kit/place.ts"
import { logPending } from "../../core/kit/warnings.ts"
import { Recorders } from "../../tasks/sql/recorded.ts"
import { type Internals, TypeId } from "../definition.ts"
import { placeToJoin } from "../joinQueue.ts"
import { drive, Mailbox } from "../replay/drive.ts"
import { stuck } from "../replay/ending.ts"
import { JointRecord } from "../replay/jointRecord.ts"
import type { Claim, Continuation, Release } from "../store/journal.ts"
import { type Holder, laneOf, standaloneLane } from "../store/session.ts"
import { Runs, type Store } from "../store/store.ts"
import { metersOf } from "./metrics.ts"
import { Places, type Seat } from "./places.ts"
import { reportTasks } from "./report.ts"
import { onNewestOf, schedulesOf } from "./schedules.ts"
import type { Settings } from "./settings.ts"
import { makeTrials, type Trial } from "./trials.ts"
import { newestOf, queuesOf } from "./versions.ts"
import { placeOf } from "./waiting.ts"

/** How long a run is left to other runners after this one has lost it or failed at it. */
const afterTrouble = Duration.millis(500)
/** The same, for a run that needs code which this runner lacks. */
const afterRefusal = Duration.minutes(1)

/** Calls a function as the program began. A layer is often built by the first request, whose storage no run may see. */
const outsideRequests = AsyncLocalStorage.snapshot()

const givenUp = (crashes: number, now: number): Release => {
  const times = crashes === 1 ? "once" : `${crashes} times in a row`
  const problem = `its runner has died or gone silent ${times} before it could record a task. A task may end the process, use up its memory or block its event loop`
  return stuck(problem, now)
}

/** Is a runner until the scope closes. Gives its places. */
export const startRunner = Effect.fnUntraced(function* (store: Store, settings: Settings) {
  const { concurrency, failoverAfter, pollInterval, shutdownGrace } = settings
  yield* logPending()
  const services = Context.omit(Scope.Scope)(yield* Effect.context<never>()).pipe(
    Context.add(Runs, store),
    Context.add(Recorders, JointRecord.find),
  )
  const run = Effect.runForkWith(services)
  const fork = <A>(effect: Effect.Effect<A>) => outsideRequests(() => run(effect))
  const shared = Context.get(services, Scheduler).makeDispatcher()
  const dispatcher: SchedulerDispatcher = {
    scheduleTask: (task, priority) => shared.scheduleTask(() => outsideRequests(task), priority),
    flush: () => shared.flush(),
  }

  const workflows = settings.workflows.filter((workflow) => workflow[TypeId].standalone === undefined)
  const interpreter = settings.workflows.find((workflow) => workflow[TypeId].standalone !== undefined)?.[TypeId]
  const byLane = new Map(workflows.map((workflow) => [`${workflow.name}:${workflow.version}`, workflow[TypeId]]))
  if (interpreter !== undefined) byLane.set(standaloneLane, interpreter)
  const newest = newestOf(workflows)
  const places = new Places(concurrency)
  const meters = metersOf(services)
  const running = new Map<Fiber.Fiber<void>, Mailbox>()
  const serves = {
    versions: workflows.map(({ name, version }) => ({ name, version })),
    takesStandalone: interpreter !== undefined,
  }
  const session = yield* store.join({
    name: settings.name ?? randomUUID(),
    versions: workflows,
    standalone: interpreter === undefined ? "none" : (interpreter.standalone!.reservation ?? "any"),
    schedules: schedulesOf(workflows),
    onNewestVersion: onNewestOf(newest),
    queues: queuesOf(workflows),
    failoverAfter,
    pollInterval,
    load: () => ({ ...places.load, ...serves, ...reportTasks(running.values()) }),
  })
  const host = { session, fork, patience: failoverAfter }
  const trialOf = makeTrials(session)

  /** A run that starts afresh on a newer version joins the queue which that may have. */
  const withPlace = (claim: Claim, release: Release, next: Continuation): Effect.Effect<Release> =>
    placeToJoin(store, newest.get(claim.name)!, { ...claim, input: next.input }).pipe(
      Effect.map((place) => ({ ...release, next: { ...next, place } })),
      Effect.catchTags({
        InvalidValue: ({ message }) => Effect.map(Clock.currentTimeMillis, (now) => stuck(message, now)),
        StorageError: Effect.die,
      }),
    )

  const conclude = Effect.fnUntraced(function* (claim: Claim, { queue, standalone }: Internals<unknown>, end: Release) {
    const mayJoinQueue = queue === undefined && end.next !== undefined && end.next.version !== claim.version
    const release = mayJoinQueue ? yield* withPlace(claim, end, end.next) : end
    if (!(yield* session.release(claim, release))) return
    meters?.released(claim, release)
    if (release.status === "Stuck") yield* Effect.logError(`Run ${JSON.stringify(claim.id)} is stuck`, release.outcome)
    if (standalone?.onRelease) yield* standalone.onRelease(claim.id, release.status)
  })

  const advance = Effect.fnUntraced(function* (claim: Claim, mailbox: Mailbox, seat: Seat, trial?: Trial) {
    const definition = byLane.get(laneOf(claim))!
    const { standalone } = definition
    if (standalone && !(yield* standalone.accepts(claim))) return yield* session.giveBack(claim, afterRefusal)
    const own = Context.add(services, CurrentPlace, placeOf(host, seat, trial))
    const journal = trial?.journal ?? session
    const release = yield* drive({
      claim,
      definition,
      dispatcher,
      journal,
      mailbox,
      services: own,
      onTimer: meters?.timerEnded,
      shutdownGrace,
      newest: standalone ? undefined : newest.get(claim.name),
    })
    yield* release === undefined ? session.giveBack(claim, afterTrouble) : conclude(claim, definition, release)
  })

  const advanceSuspect = Effect.fnUntraced(function* (claim: Claim, mailbox: Mailbox, seat: Seat) {
    const definition = byLane.get(laneOf(claim))!
    if (claim.crashes >= definition.maxCrashes)
      return yield* conclude(claim, definition, givenUp(claim.crashes, yield* Clock.currentTimeMillis))
    const trial = yield* trialOf(claim, definition.maxCrashes)
    yield* placeOf(host, seat, undefined).awaitingPermit(trial.begin)
    yield* advance(claim, mailbox, seat, trial)
  }, Effect.scoped)

  const attend = (claim: Claim, mailbox: Mailbox, seat: Seat) =>
    (claim.crashes === 0 ? advance : advanceSuspect)(claim, mailbox, seat).pipe(
      Effect.catchDefect((defect) =>
        Effect.andThen(
          Effect.logError(`Could not advance run ${JSON.stringify(claim.id)}`, defect),
          session.giveBack(claim, afterTrouble),
        ),
      ),
      // Each run goes as soon as its own tasks have ended. The store may be out of reach, so nothing waits for that.
      Effect.onInterrupt(() => Effect.sync(() => fork(session.giveBack(claim, Duration.zero)))),
    )

  const hold = (claim: Claim): Holder => {
    const mailbox = new Mailbox()
    const seat = places.seat(laneOf(claim))
    const fiber = fork(attend(claim, mailbox, seat))
    running.set(fiber, mailbox)
    meters?.held(claim)
    fiber.addObserver(() => {
      running.delete(fiber)
      seat.leave()
    })
    return { notify: mailbox.notify, leave: Fiber.interrupt(fiber) }
  }

  const admit = Effect.suspend(() => {
    if (places.free <= 0) return places.hasRoom.await
    places.hasChanged.closeUnsafe()
    return Effect.raceFirst(session.admit(places.free, hold, places.crowded), places.hasChanged.await)
  })

  // When the scope closes, admission ends first. Then all the runs stop at once, and only then does the session end.
  const stopAll = Effect.suspend(() => Fiber.interruptAll([...running.keys()]))
  yield* Effect.addFinalizer(() => Effect.all([stopAll, session.drain], { concurrency: 2 }))
  yield* Effect.forkScoped(Effect.forever(admit, { disableYield: true }), { startImmediately: true })
  return places
})
