// What the fibers of a world are waiting for. The only module that uses Effect's experimental Supervisor.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Semaphore from "effect/Semaphore"
import * as Supervisor from "effect/Supervisor"
import { CurrentFrame } from "../../core/internal/frame.ts"
import { Turn } from "../../resilience/limiter/line.ts"

type AnyFiber = Fiber.Fiber<unknown, unknown>

/** A wait that the real world may end. */
export interface Wait {
  /**
   * `io`: on a promise or a callback. `signal`: on a Deferred, a Queue or the like, which another fiber may complete just
   * as well as a socket. `turn`: for a hedge's next attempt, which a timer brings.
   */
  readonly kind: "io" | "signal" | "turn"
  /** For a signal, the route of the step that waits. */
  readonly route: string
  /** For a rate limiter's permit, which is a wait for I/O only while the limiter asks its store. */
  readonly permit: Turn | undefined
  /** For how many real milliseconds the clock has stood still for it. */
  waited: number
}

/** The label of a wait that only the world itself ends. */
export const virtual = { blockedOn: {} }

/** Watches one effect and the fibers that it starts. */
export class Waits implements Supervisor.Supervisor {
  private readonly fibers = new Set<AnyFiber>()
  private readonly waits = new Map<AnyFiber, Wait>()
  private readonly onChange: () => void

  constructor(onChange: () => void) {
    this.onChange = onChange
  }

  get liveFibers(): number {
    return this.fibers.size
  }

  addTo<R>(context: Context.Context<R>): Context.Context<R> {
    const outer = Context.get(context, Supervisor.Supervisor)
    return Context.add(context, Supervisor.Supervisor, outer === undefined ? this : Supervisor.combine(outer, this))
  }

  /** The waits that may be for the real world. */
  pending(): Array<Wait> {
    return Array.from(this.waits.values()).filter(({ permit }) => permit === undefined || permit.isAsking())
  }

  private isInternal(on: object): boolean {
    if (Fiber.isFiber(on)) return this.fibers.has(on)
    const isGroup = on instanceof Set || Array.isArray(on)
    return isGroup || on === virtual.blockedOn || on === Effect.never || Semaphore.isSemaphore(on)
  }

  onStart(fiber: AnyFiber): void {
    this.fibers.add(fiber)
    // A limiter that has had its answer starts a timer, and no other fiber moves.
    this.onChange()
  }

  onEnd(fiber: AnyFiber): void {
    this.fibers.delete(fiber)
    this.onChange()
  }

  onBlock(fiber: AnyFiber, on: object | undefined): void {
    if (on !== undefined && this.isInternal(on)) return
    const frame = fiber.getRef(CurrentFrame)
    const permit = on instanceof Turn ? on : undefined
    const kind = frame?.plan.kind === "Hedge" ? "turn" : on === undefined || permit !== undefined ? "io" : "signal"
    this.waits.set(fiber, { kind, permit, route: (kind === "signal" && frame?.route) || "", waited: 0 })
  }

  onUnblock(fiber: AnyFiber): void {
    this.waits.delete(fiber)
    this.onChange()
  }
}
