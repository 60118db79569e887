// What the fibers of a world are waiting for.
import * as Context from "effect/Context"
import * as Semaphore from "effect/Semaphore"
import { CurrentFrame } from "../../core/kit/frame.ts"
import type { Describe } from "../../core/kit/idle.ts"
import { Turn } from "../../resilience/limiter/line.ts"

/** A wait that the real world may end. */
export interface Wait {
  /**
   * `io`: on a promise or a callback. `signal`: on a Deferred, a Queue or the like, which another fiber may complete just
   * as well as a socket. `hedge`: for a hedge's next attempt, which a timer brings.
   */
  readonly kind: "io" | "signal" | "hedge"
  /** For a signal, the route of the step that waits. */
  readonly route: string
  /** For a rate limiter's permit, which is a wait for I/O only while the limiter asks its store. */
  readonly permit: Turn | undefined
  /** For how many real milliseconds the clock has stood still for it. */
  waited: number
}

/** The label of a wait that only the world itself ends. */
export const virtual = { blockedOn: {} }

/** Set for a runner and its store in memory. Outside any step, they wait only for what is in the world. */
export const IsSelfContained = Context.Reference("effect-flows/Simulation/IsSelfContained", {
  defaultValue: () => false,
})

export const describeWait: Describe<Wait> = (fiber, on) => {
  if (on === virtual.blockedOn || Array.isArray(on) || Semaphore.isSemaphore(on)) return undefined
  const frame = fiber.getRef(CurrentFrame)
  if (frame === undefined && fiber.getRef(IsSelfContained)) return undefined
  const permit = on instanceof Turn ? on : undefined
  const kind = frame?.traits.races ? "hedge" : on === undefined || permit !== undefined ? "io" : "signal"
  return { kind, permit, route: (kind === "signal" && frame?.route) || "", waited: 0 }
}

export const mayBeForIo = ({ permit }: Wait): boolean => permit === undefined || permit.isAsking()
