// The usual sequence: known steps, one after another, up to the first failure. It needs little of the general loop.
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { joinCauses } from "../kit/failure.ts"
import type { Frame } from "../kit/frame.ts"
import type { AnyEffect, Node } from "../kit/node.ts"
import { Series } from "./series.ts"

class InOrder extends Series {
  private readonly frame: Frame
  private readonly nodes: ReadonlyArray<Node>
  private readonly nth: ReadonlyArray<number>
  private readonly results: Array<unknown> = []

  constructor(frame: Frame, nodes: ReadonlyArray<Node>, nth: ReadonlyArray<number>) {
    super()
    this.frame = frame
    this.nodes = nodes
    this.nth = nth
  }

  protected next(): Frame | undefined {
    const index = this.results.length
    return index < this.nodes.length ? this.frame.child(this.nodes[index]!, this.nth[index]!) : undefined
  }

  protected succeeded(value: unknown): void {
    this.results.push(value)
  }

  protected override finish(): AnyEffect {
    return Effect.succeed(this.results)
  }

  override locate(cause: Cause.Cause<unknown>): Cause.Cause<unknown> {
    return joinCauses([super.locate(cause)])
  }
}

/** `nth` has, for each node, which child of its name it is. Gives their results. */
export const runInOrder = (frame: Frame, nodes: ReadonlyArray<Node>, nth: ReadonlyArray<number>): AnyEffect =>
  Effect.withFiber((fiber) => new InOrder(frame, nodes, nth).run(fiber))
