// How a node runs. To *begin* it is to make its frame the fiber's current one, and to call it through the interceptors.
// When it ends, someone must *tidy up*: give a failure the node's path, and give the fiber its earlier frame back.
//
// `runChild` does both, and is right everywhere. `runAlone` and `Series` are faster, as several nodes share one tidying.
// What is called `run…` only gives an effect. The others start the node on the spot, on the fiber that is running.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import { blameFrame } from "../kit/failure.ts"
import { onFreshStack } from "../kit/fibers.ts"
import { CurrentFrame, type Frame, type Mark, type Role } from "../kit/frame.ts"
import * as Incomplete from "../kit/incomplete.ts"
import { installedIn } from "../kit/installed.ts"
import * as Warnings from "../kit/warnings.ts"
import { Cleanup, push } from "./stack.ts"

type AnyFiber = Fiber.Fiber<unknown, unknown>

export interface Runnable<out A = unknown, out E = unknown, out R = unknown> extends Role {
  readonly run: (frame: Frame) => Effect.Effect<A, E, R>
  /**
   * For a wrapper that often has nothing left to do. Where nothing watches it, this is called first. If it gives the
   * wrapped node, that begins at once, and `run` is not called.
   */
  readonly shortcut?: ((fiber: AnyFiber) => Runnable<A, E, R> | undefined) | undefined
}

/** Runs `node` as the `nth` child of its name in `frame`; with 0, as the node that `frame` wraps or repeats. */
export const runChild = <A, E, R>(
  frame: Frame,
  node: Runnable<A, E, R>,
  nth: number,
  mark?: Mark,
): Effect.Effect<A, E, R> =>
  Effect.withFiber((fiber) => enter(fiber, node, frame.child(node, nth, mark, installedIn(fiber, frame.installed))))

/**
 * Like `runChild` for the node that `frame` wraps, where the wrapper runs no other step on that fiber afterwards. The two
 * have one path, so the wrapper's tidying does for both.
 */
export const runAlone = <A, E, R>(frame: Frame, node: Runnable<A, E, R>): Effect.Effect<A, E, R> =>
  frame.installed.all.length > 0
    ? runChild(frame, node, 0)
    : Effect.withFiber((fiber) => begin(fiber, node, frame.child(node, 0)))

/** `runChild`, for a caller that has made the node's frame. */
export const runAt = <A, E, R>(node: Runnable<A, E, R>, frame: Frame): Effect.Effect<A, E, R> =>
  Effect.withFiber((fiber) => enter(fiber, node, frame))

/** Begins `node` at once, and sees to its tidying. Give the result straight to `fiber`, with no operator around it. */
export const enter = <A, E, R>(fiber: AnyFiber, node: Runnable<A, E, R>, frame: Frame): Effect.Effect<A, E, R> => {
  push(fiber, new Tidying(frame, fiber.context))
  return needsFreshStack(frame) ? beginOnFreshStack(node, frame) : beginHere(fiber, node, frame)
}

class Tidying extends Cleanup {
  private readonly frame: Frame
  private readonly context: Context.Context<never>

  constructor(frame: Frame, context: Context.Context<never>) {
    super()
    this.frame = frame
    this.context = context
  }

  protected ended(fiber: AnyFiber) {
    fiber.setContext(this.context)
    return Incomplete.isPending(this.frame) ? passingOnIncomplete(this.frame) : undefined
  }

  protected failed(cause: Cause.Cause<unknown>) {
    return Effect.failCause(locate(this.frame, cause))
  }
}

const passingOnIncomplete = (frame: Frame) =>
  Effect.onExitPrimitive(Effect.void, (exit) => passOnIncomplete(frame, exit))

const beginOnFreshStack = <A, E, R>(node: Runnable<A, E, R>, frame: Frame): Effect.Effect<A, E, R> => {
  const run = Effect.withFiber((fiber) => beginHere(fiber, node, frame))
  return onFreshStack(located(frame, run))
}

/** Begins `node`, and leaves the tidying to the caller. */
export const begin = <A, E, R>(fiber: AnyFiber, node: Runnable<A, E, R>, frame: Frame): Effect.Effect<A, E, R> =>
  needsFreshStack(frame) ? runAt(node, frame) : beginHere(fiber, node, frame)

/** The cause of a failure as it leaves `frame`. */
export const locate = <E>(frame: Frame, cause: Cause.Cause<E>): Cause.Cause<E> =>
  Incomplete.putFirst(frame, blameFrame(cause, frame))

const located = <A, E, R>(frame: Frame, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.catchCause(effect, (cause) => Effect.failCause(locate(frame, cause)))

const levelsPerStack = 64

const needsFreshStack = (frame: Frame) => frame.depth % levelsPerStack === 0

const isUnwatched = (frame: Frame) => frame.installed.all.length === 0 && frame.witness === undefined

const beginHere = <A, E, R>(fiber: AnyFiber, node: Runnable<A, E, R>, frame: Frame): Effect.Effect<A, E, R> => {
  const inner = node.shortcut !== undefined && isUnwatched(frame) ? node.shortcut(fiber) : undefined
  if (inner !== undefined) return begin(fiber, inner, frame.child(inner, 0))
  fiber.setContext(Context.addUnsafe(fiber.context, CurrentFrame.key, frame))
  return Warnings.pending.length === 0 ? call(node, frame) : warnThenCall(node, frame)
}

const warnThenCall = <A, E, R>(node: Runnable<A, E, R>, frame: Frame): Effect.Effect<A, E, R> =>
  Effect.flatMap(Warnings.logPending(), () => call(node, frame))

const call = <A, E, R>(node: Runnable<A, E, R>, frame: Frame): Effect.Effect<A, E, R> => {
  const isIntercepted = frame.installed.all.length > 0
  const effect = !isIntercepted || node.silent ? node.run(frame) : intercepted(node, frame)
  return frame.within?.witness === undefined ? effect : witnessed(frame, effect, isIntercepted)
}

const intercepted = <A, E, R>(node: Runnable<A, E, R>, frame: Frame): Effect.Effect<A, E, R> => {
  let effect = located(
    frame,
    Effect.withFiber((fiber) => {
      if (frame.run.naming !== undefined) frame.fiber = fiber
      return node.run(frame)
    }),
  )
  for (const interceptor of frame.installed.all) {
    if (interceptor.around !== undefined) effect = interceptor.around(effect, frame)
  }
  return effect
}

/** Tells the witness around `frame` how it ended. */
const witnessed = <A, E, R>(frame: Frame, effect: Effect.Effect<A, E, R>, isIntercepted: boolean) => {
  const witness = frame.within!.witness!
  // The node that set the witness sees for itself how its child ends, unless an interceptor has a hand in it.
  const isOutermost = witness !== frame.within!.within?.witness
  if (isOutermost && !isIntercepted) return effect
  return Effect.onExitPrimitive(effect, (exit) => {
    witness.ended(frame, exit)
    return undefined
  })
}

/** For a frame that ends with an incomplete rollback pending. Gives the failure that its exit lacks, if any. */
const passOnIncomplete = (frame: Frame, exit: Exit.Exit<unknown, unknown>): Effect.Effect<never> | undefined => {
  if (exit._tag === "Failure" && Cause.hasInterrupts(exit.cause)) {
    Incomplete.markInterrupted(frame)
    const missing = Incomplete.missingFrom(frame, exit.cause)
    return missing.length === 0 ? undefined : Effect.failCause(Cause.fromReasons(missing))
  }
  const reachesUsersCode = frame.freeForm || frame.within?.node.wraps?.mayHandle === true
  if (exit._tag === "Success" || reachesUsersCode) Incomplete.markHandled(frame)
  return undefined
}
