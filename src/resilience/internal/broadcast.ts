import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"

/** Events for whoever is reading now. Unlike a PubSub, it can say that nobody is, so that no event need be built. */
export class Broadcast<A> {
  private readonly readers = new Set<Queue.Queue<A>>()

  readonly stream: Stream.Stream<A> = Stream.unwrap(
    Effect.acquireRelease(
      Effect.tap(Queue.unbounded<A>(), (queue) => Effect.sync(() => this.readers.add(queue))),
      (queue) => Effect.sync(() => this.readers.delete(queue)),
    ).pipe(Effect.map(Stream.fromQueue)),
  )

  get isRead(): boolean {
    return this.readers.size > 0
  }

  publish(event: A): void {
    for (const queue of this.readers) Queue.offerUnsafe(queue, event)
  }
}
