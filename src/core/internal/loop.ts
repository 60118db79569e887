// The one loop behind parallel, repeat and forEach.
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Pull from "effect/Pull"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { joinCauses } from "../kit/failure.ts"
import { type Children, withChildren } from "../kit/fibers.ts"
import type { Frame } from "../kit/frame.ts"
import { type Node, runAt } from "../kit/node.ts"
import { Series } from "./series.ts"

export interface Loop<T> {
  readonly concurrency: number
  readonly failFast: boolean
  readonly discard: boolean
  /** The node for an item. It must not throw. */
  readonly node: (item: T, index: number) => Node
  readonly frame: (loop: Frame, node: Node, index: number) => Frame
}

/** Hands out items one at a time, reading no further ahead than that. */
class Cursor<T> {
  index = -1
  item!: T
  drained = true
  private array: ReadonlyArray<T> | undefined
  private offset = 0
  private iterator: Iterator<T> | undefined

  feed(items: Iterable<T>): void {
    this.drained = false
    this.offset = 0
    if (Array.isArray(items)) this.array = items
    else this.iterator = items[Symbol.iterator]()
  }

  get isLazy(): boolean {
    return this.iterator !== undefined
  }

  advance(): boolean {
    if (this.drained) return false
    if (this.array !== undefined) {
      this.drained = this.offset >= this.array.length
      if (this.drained) return false
      this.item = this.array[this.offset++] as T
    } else {
      // An iterator that throws is finished.
      this.drained = true
      const next = this.iterator!.next()
      if (next.done === true) return false
      this.drained = false
      this.item = next.value
    }
    this.index++
    return true
  }

  close(): undefined {
    if (!this.drained) this.iterator?.return?.()
  }
}

/** Takes items until there are none. A limit of n is n of these, not a fiber for each item. */
class Worker<T> extends Series {
  private readonly shared: LoopRun<T>
  private index = 0

  constructor(shared: LoopRun<T>) {
    super()
    this.shared = shared
  }

  protected next(): Frame | undefined {
    const { cursor, frame, loop, results } = this.shared
    if (!cursor.advance()) return undefined
    this.index = cursor.index
    results?.push(undefined)
    return loop.frame(frame, loop.node(cursor.item, this.index), this.index)
  }

  protected succeeded(value: unknown): void {
    const { results } = this.shared
    if (results !== undefined) results[this.index] = value
  }

  /** Like `run`, but it notes each failure and goes on. */
  runPastFailures(): Effect.Effect<void, unknown, unknown> {
    let child: Frame | undefined
    const noteFailure = (cause: Cause.Cause<unknown>) => Exit.succeed(this.shared.failed(this.index, cause))
    return Effect.whileLoop({
      while: () => {
        child = this.next()
        return child !== undefined
      },
      body: () => Effect.catchCause(runAt(child!.node as Node, child!), noteFailure),
      step: (value) => this.succeeded(value),
    })
  }
}

class LoopRun<T> {
  readonly cursor = new Cursor<T>()
  readonly frame: Frame
  readonly loop: Loop<T>
  readonly results: Array<unknown> | undefined
  private readonly failures: Array<{ readonly index: number; readonly cause: Cause.Cause<unknown> }> = []
  private readonly worker = Effect.withFiber((fiber) => {
    const worker = new Worker(this)
    return this.loop.failFast ? worker.run(fiber) : worker.runPastFailures()
  })

  constructor(frame: Frame, loop: Loop<T>) {
    this.frame = frame
    this.loop = loop
    this.results = loop.discard ? undefined : []
  }

  failed(index: number, cause: Cause.Cause<unknown>): void {
    this.failures.push({ index, cause })
  }

  /** Runs the items that `feed` passes to its argument, which ends when there is room for more. */
  run(feed: Feed<T> | undefined): Effect.Effect<unknown, unknown, unknown> {
    const all = this.runAll(feed)
    if (this.loop.failFast && this.loop.concurrency === 1) return all
    // An interruption must not hide the defects that were being kept for the end.
    return Effect.onExitPrimitive(all, () => (this.failures.length === 0 ? undefined : Effect.asVoid(this.outcome([]))))
  }

  private runAll(feed: Feed<T> | undefined): Effect.Effect<unknown, unknown, unknown> {
    if (this.loop.concurrency > 1) {
      return withChildren(
        (children) => this.startWorkers(children, feed),
        (children) => this.outcome(children.late),
      )
    }
    const all = feed?.((items) => (this.cursor.feed(items), this.worker)) ?? this.worker
    return Effect.matchCauseEffect(all, {
      onFailure: (cause) => (this.failed(Infinity, cause), this.outcome([])),
      onSuccess: () => this.outcome([]),
    })
  }

  private startWorkers(children: Children, feed: Feed<T> | undefined): void {
    let workers = 0
    let hasRoom: (() => void) | undefined
    const onExit = (exit: Exit.Exit<unknown, unknown>) => {
      if (exit._tag === "Success") return
      this.failed(Infinity, exit.cause)
      if (this.loop.failFast) children.stop()
    }
    const onWorkerExit = (exit: Exit.Exit<unknown, unknown>) => {
      workers--
      onExit(exit)
      // Another worker's exit may have brought new items already, and then this one's place is free for them.
      if (!this.cursor.drained) fill()
      else if (!children.stopped) hasRoom?.()
    }
    let filling = false
    const fill = () => {
      if (filling) return
      filling = true
      while (workers < this.loop.concurrency && !this.cursor.drained && !children.stopped) {
        workers++
        children.fork(this.worker, onWorkerExit)
      }
      filling = false
    }
    if (feed === undefined) return fill()
    const offer = (items: Iterable<T>) =>
      Effect.callback<void>(
        (resume) => {
          hasRoom = () => {
            hasRoom = undefined
            resume(Effect.void)
          }
          this.cursor.feed(items)
          fill()
        },
        { blockedOn: children.running },
      )
    children.fork(feed(offer), onExit)
  }

  private outcome(late: ReadonlyArray<Cause.Cause<unknown>>): Exit.Exit<unknown, unknown> {
    if (this.failures.length === 0) return Exit.succeed(this.results)
    const causes = this.failures
      .splice(0)
      .sort((a, b) => a.index - b.index || 0)
      .map((failure) => failure.cause)
    return Exit.failCause(joinCauses([...causes, ...late]))
  }
}

type Feed<T> = (
  offer: (items: Iterable<T>) => Effect.Effect<void, unknown, unknown>,
) => Effect.Effect<unknown, unknown, unknown>

/** Gives the results in the order of the items, or nothing with `discard`. */
export const overIterable = <T>(
  frame: Frame,
  items: Iterable<T>,
  loop: Loop<T>,
): Effect.Effect<unknown, unknown, unknown> => {
  const run = new LoopRun(frame, loop)
  run.cursor.feed(items)
  const effect = run.run(undefined)
  return run.cursor.isLazy ? Effect.onExitPrimitive(effect, () => run.cursor.close()) : effect
}

/** The stream's resources stay open until the last item has ended. */
export const overStream = <T>(
  frame: Frame,
  items: Stream.Stream<T, unknown, unknown>,
  loop: Loop<T>,
): Effect.Effect<unknown, unknown, unknown> =>
  Effect.scopedWith((scope) =>
    Effect.flatMap(Scope.provide(Stream.toPull(items), scope), (pull) =>
      new LoopRun(frame, loop).run((offer) =>
        Pull.catchDone(Effect.forever(Effect.flatMap(pull, offer), { disableYield: true }), () => Effect.void),
      ),
    ),
  )
