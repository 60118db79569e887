import type * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import type { Children } from "../kit/fibers.ts"
import type { Frame } from "../kit/frame.ts"
import { begin, locate, type Runnable } from "./enter.ts"
import { Cleanup, Loop, push } from "./stack.ts"

type AnyFiber = Fiber.Fiber<unknown, unknown>

/** Children that run one after another on one fiber, until there is none or one fails. It tidies up once for them all. */
export abstract class Series extends Loop {
  /** The child that is running. */
  private current: Frame | undefined = undefined
  /** What the fiber has between children. */
  private context: Context.Context<never> | undefined = undefined

  /** The frame of the next child, whose node must be one that can run. */
  protected abstract next(): Frame | undefined

  protected abstract succeeded(value: unknown): void

  /** Runs the children on `fiber`, which is running. Give the result straight to it. */
  run(fiber: AnyFiber): Effect.Effect<unknown, unknown, unknown> {
    push(fiber, new Tidying(this))
    return this.start(fiber)
  }

  /** Runs the children on a new fiber of `group`. */
  fork(group: Children, onExit: (exit: Exit.Exit<unknown, unknown>) => void): void {
    group.fork(
      Effect.withFiber((fiber) => this.start(fiber)),
      (exit) => onExit(exit._tag === "Success" ? exit : Exit.failCause(this.locate(exit.cause))),
    )
  }

  restore(fiber: AnyFiber): void {
    fiber.setContext(this.context!)
  }

  locate(cause: Cause.Cause<unknown>): Cause.Cause<unknown> {
    return this.current === undefined ? cause : locate(this.current, cause)
  }

  private start(fiber: AnyFiber) {
    this.context = fiber.context
    return this.loop(fiber)
  }

  protected advance(): boolean {
    this.current = this.next()
    return this.current !== undefined
  }

  protected turn(fiber: AnyFiber) {
    return begin(fiber, this.current!.node as Runnable, this.current!)
  }

  protected turnEnded(value: unknown, fiber: AnyFiber): void {
    this.current = undefined
    this.restore(fiber)
    this.succeeded(value)
  }
}

class Tidying extends Cleanup {
  private readonly series: Series

  constructor(series: Series) {
    super()
    this.series = series
  }

  protected ended(fiber: AnyFiber): undefined {
    this.series.restore(fiber)
  }

  protected failed(cause: Cause.Cause<unknown>) {
    return Effect.failCause(this.series.locate(cause))
  }
}
