// Effect's Clock and Random for the code between tasks. Each gives a replay what it gave at first.
import { createHash } from "node:crypto"
import type * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Random from "effect/Random"
import { Actual } from "../../common/clock.ts"
import { CurrentFrame, type Frame, isSaga } from "../../core/kit/frame.ts"
import type { Execution } from "./execution.ts"
import { CurrentTask, isChoosing, markDecisions } from "./scope.ts"
import { asSleep } from "./unrecordedWaits.ts"

/** For each step. Past this many sleeps or readings, as in an endless loop of polls, the record grows no further. */
const mostRecorded = 1000

/** The step whose own code is running. None for any other code that has got hold of these services. */
const currentStep = ({ halted, root }: Execution): Frame | undefined => {
  const fiber = Fiber.getCurrent()
  const step = fiber?.getRef(CurrentFrame)
  if (step?.run !== root.run || halted !== undefined || step.traits.sharesTime) return undefined
  return fiber!.getRef(CurrentTask) === undefined ? step : undefined
}

/** Numbers the uses within each step, so that the order in which steps run does not matter. */
const counter = () => {
  let counts: WeakMap<Frame, number> | undefined
  return (step: Frame) => {
    counts ??= new WeakMap()
    const count = (counts.get(step) ?? 0) + 1
    counts.set(step, count)
    return count
  }
}

/** A sleep that the record has no end of does not run during a replay, whose speed would then decide races. */
export interface HeldSleep {
  readonly millis: number
  /** Ends it after so long, without a record. */
  readonly endAfter: (millis: number) => void
}

const sleeper = (execution: Execution, actual: Clock.Clock, held: Set<HeldSleep>) => {
  const count = counter()

  const recorded = (step: Frame, id: string, duration: Duration.Duration) => {
    const entry = execution.history.find("Slept", id, step)
    if (entry !== undefined) return execution.replay(step, entry)
    return Effect.flatMap(execution.unrecorded.beginSleep(step, id, Duration.toMillis(duration)), (isNew) =>
      isNew ? actual.sleep(duration) : unended(step, id, duration),
    )
  }

  const unended = (step: Frame, id: string, duration: Duration.Duration) => {
    const sleep = Effect.andThen(
      Effect.andThen(execution.kept.giveWay(step.path), asSleep(actual.sleep(duration))),
      execution.record(step, { kind: "Slept", step: id, data: {} }),
    )
    if (execution.isLive) return sleep
    let rest = sleep
    const hold = execution.park((wake) => {
      const endAfter = (millis: number) => {
        rest = actual.sleep(Duration.millis(millis))
        wake()
      }
      const entry = { millis: Duration.toMillis(duration), endAfter }
      const withdraw = execution.holdUntilLive(wake)
      held.add(entry)
      return () => {
        held.delete(entry)
        withdraw()
      }
    })
    return Effect.flatMap(hold, () => rest)
  }

  return (duration: Duration.Duration): Effect.Effect<void> =>
    Effect.withFiber((fiber) => {
      const step = isChoosing(fiber.context) ? undefined : currentStep(execution)
      const number = step === undefined ? Infinity : count(step)
      if (number > mostRecorded) return actual.sleep(duration)
      markDecisions(fiber.context)
      // A fiber that outlives the execution, such as that of a shared pool, goes on in real time.
      return Effect.catchCause(recorded(step!, `${step!.id} sleep ${number}`, duration), () => actual.sleep(duration))
    })
}

/**
 * The time is that of the event which the code follows from. Where it follows from none, as at its start or after a
 * promise, the reading is noted. The end of a sleep is an event.
 */
export const replayedClock = (execution: Execution, actual: Clock.Clock, held: Set<HeldSleep>): Clock.Clock => {
  const { activity, history } = execution
  const count = counter()

  const read = (): number | undefined => {
    const step = currentStep(execution)
    if (step === undefined) return undefined
    const number = count(step)
    const id = `${step.id} clock ${number}`
    const noted = history.find("Reading", id, step)
    if (noted !== undefined) return noted.data.at
    if (activity.followsEvent && history.latest !== undefined) return Math.floor(history.latest.completedAt)
    const at = execution.now()
    if (number <= mostRecorded) execution.noteFirst(step, { kind: "Reading", step: id, data: { at } })
    return at
  }
  const nanos = (otherwise: () => bigint) => () => {
    const at = read()
    return at === undefined ? otherwise() : BigInt(Math.floor(at)) * 1_000_000n
  }

  const currentTimeMillisUnsafe = () => read() ?? actual.currentTimeMillisUnsafe()
  const currentTimeNanosUnsafe = nanos(() => actual.currentTimeNanosUnsafe())
  const monotonicTimeNanosUnsafe = nanos(() => actual.monotonicTimeNanosUnsafe())
  const clock = {
    [Actual]: actual,
    currentTimeMillisUnsafe,
    currentTimeMillis: Effect.sync(currentTimeMillisUnsafe),
    currentTimeNanosUnsafe,
    currentTimeNanos: Effect.sync(currentTimeNanosUnsafe),
    monotonicTimeNanosUnsafe,
    monotonicTimeNanos: Effect.sync(monotonicTimeNanosUnsafe),
    sleep: sleeper(execution, actual, held),
  }
  return clock
}

/** Differs each time that a retry of the run starts a saga around the step afresh, as the keys of that saga do. */
const restartsOf = (step: Frame): string => {
  const spent = step.run.retried?.spentBySaga
  if (spent === undefined) return ""
  const sagas = step.below(undefined).filter(isSaga)
  return sagas.flatMap(({ path }) => spent.get(path)?.length ?? []).join()
}

/** Each number follows from the step that asks and from a seed, which is noted when the first is drawn. */
export const replayedRandom = (execution: Execution, actual: Random.Random): Random.Random => {
  const count = counter()
  let seed: string | undefined

  const drawSeed = () => {
    const noted = execution.history.find("Seed", "", execution.root)
    if (noted !== undefined) return noted.data.seed!
    const seed = [actual.nextIntUnsafe(), actual.nextIntUnsafe(), actual.nextIntUnsafe()].join()
    execution.noteFirst(execution.root, { kind: "Seed", step: "", data: { seed } })
    return seed
  }
  const bits = (): bigint | undefined => {
    const step = currentStep(execution)
    if (step === undefined) return undefined
    seed ??= drawSeed()
    const source = JSON.stringify([seed, step.id, restartsOf(step), count(step)])
    return createHash("sha256").update(source).digest().readBigUInt64BE()
  }

  return {
    nextDoubleUnsafe: () => {
      const drawn = bits()
      return drawn === undefined ? actual.nextDoubleUnsafe() : Number(drawn >> 11n) / 2 ** 53
    },
    nextIntUnsafe: () => {
      const drawn = bits()
      if (drawn === undefined) return actual.nextIntUnsafe()
      const size = Number(drawn >> 11n)
      return drawn % 2n === 0n ? size : -size
    },
  }
}
