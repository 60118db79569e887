// Two entries for a fiber's stack. Effect's operators can do the same, but cost more than all the rest of a step.
// Effect has no public way to add an entry, so these follow the protocol that its own versions keep among themselves.
// `test/core/stack.test.ts` holds them to what the operators do.
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"

type AnyFiber = Fiber.Fiber<unknown, unknown>
type AnyEffect = Effect.Effect<unknown, unknown, unknown>

const onPop = "~effect/Effect/ensureCont"
const onSuccess = "~effect/Effect/successCont"
const onFailure = "~effect/Effect/failureCont"
const identifier = "~effect/Effect/identifier"

/**
 * The entry applies to the effect that `fiber`, which is running, goes on with. So that effect must go straight to the
 * fiber, with no operator around it.
 */
export const push = (fiber: AnyFiber, entry: Cleanup | Loop | AnyEffect): void => {
  const { _stack: stack } = fiber as unknown as { readonly _stack: Array<object> }
  stack.push(entry)
}

/** `Effect.catchCause` inside `Effect.onExit`. */
export abstract class Cleanup {
  /** Called first, however the effect ends. It may give an `Effect.onExitPrimitive`, whose finalizer then runs last. */
  protected abstract ended(fiber: AnyFiber): AnyEffect | undefined

  /** Called on a failure, unless the fiber is being interrupted. */
  protected abstract failed(cause: Cause.Cause<unknown>): AnyEffect

  get [identifier](): string {
    return "Cleanup"
  }

  [onPop](fiber: AnyFiber): void {
    const finalizer = this.ended(fiber)
    if (finalizer !== undefined) push(fiber, finalizer)
  }

  [onFailure](cause: Cause.Cause<unknown>): AnyEffect {
    return this.failed(cause)
  }
}

/** `Effect.whileLoop`. */
export abstract class Loop {
  /** Gets ready for another turn, if there is one. */
  protected abstract advance(): boolean

  protected abstract turn(fiber: AnyFiber): AnyEffect

  protected abstract turnEnded(value: unknown, fiber: AnyFiber): void

  /** What follows the last turn. */
  protected finish(): AnyEffect {
    return Effect.void
  }

  /** Give the result straight to `fiber`. */
  protected loop(fiber: AnyFiber): AnyEffect {
    if (!this.advance()) return this.finish()
    push(fiber, this)
    return this.turn(fiber)
  }

  [onSuccess](value: unknown, fiber: AnyFiber): AnyEffect {
    this.turnEnded(value, fiber)
    return this.loop(fiber)
  }
}
