// The library's own entries on a fiber's stack, against the operators of Effect that they stand for.
import { describe, expect, it } from "@effect/vitest"
import { type Cause, Effect, Exit, Fiber } from "effect"
import { Cleanup, Loop, push } from "../../src/core/internal/stack.ts"

type Body = Effect.Effect<unknown, unknown>
type Note = (text: string) => undefined

const tagsOf = (cause: Cause.Cause<unknown>) => cause.reasons.map(({ _tag }) => _tag).join()
const shown = (exit: Exit.Exit<unknown, unknown>) => (Exit.isSuccess(exit) ? String(exit.value) : tagsOf(exit.cause))

const interruptSelf = Effect.withFiber((fiber) => Effect.sync(() => fiber.interruptUnsafe()))

const bodies: Record<string, () => Body> = {
  succeeds: () => Effect.succeed(1),
  "succeeds later": () => Effect.as(Effect.yieldNow, 1),
  fails: () => Effect.fail("no"),
  dies: () => Effect.die("bug"),
  throws: () => {
    throw new Error("bug")
  },
  "ends as interrupted": () => Effect.interrupt,
  "is interrupted as it waits": () => Effect.andThen(interruptSelf, Effect.never),
  "succeeds although interrupted": () => Effect.uninterruptible(Effect.as(interruptSelf, 1)),
  "fails although interrupted": () => Effect.uninterruptible(Effect.andThen(interruptSelf, Effect.fail("no"))),
  "is interrupted, and its finalizer dies": () => Effect.ensuring(interruptSelf, Effect.die("bug")),
}

const regions = { interruptible: Effect.interruptible, uninterruptible: Effect.uninterruptible }

/** What the effect notes, and then how it ends. */
const observe = Effect.fnUntraced(function* (make: (note: Note) => Effect.Effect<unknown, unknown, unknown>) {
  const notes: Array<string> = []
  const fiber = yield* Effect.forkDetach(make((text) => void notes.push(text)) as Body)
  const exit = yield* Fiber.await(fiber)
  return [...notes, shown(exit)]
})

const handler = (note: Note) => (cause: Cause.Cause<unknown>) => {
  note(`handles ${tagsOf(cause)}`)
  return Effect.failCause(cause)
}

class Noting extends Cleanup {
  private readonly note: Note

  constructor(note: Note) {
    super()
    this.note = note
  }

  protected ended() {
    return Effect.onExitPrimitive(Effect.void, (exit) => this.note(`finalizes ${shown(exit)}`))
  }

  protected failed(cause: Cause.Cause<unknown>) {
    return handler(this.note)(cause)
  }
}

class Twice extends Loop {
  private turns = 0
  private readonly body: () => Body
  private readonly note: Note

  constructor(body: () => Body, note: Note) {
    super()
    this.body = body
    this.note = note
  }

  readonly effect = Effect.withFiber((fiber) => this.loop(fiber))

  protected advance() {
    return ++this.turns <= 2
  }

  protected turn() {
    return this.body()
  }

  protected turnEnded(value: unknown) {
    this.note(`gets ${String(value)}`)
  }
}

describe.each(Object.entries(regions))("in %s code", (region, within) => {
  const cases = Object.entries(bodies).filter(([name]) => region === "interruptible" || !name.includes("waits"))

  it.effect.each(cases)("a Cleanup is catchCause inside onExit, for an effect that %s", ([, body]) =>
    Effect.gen(function* () {
      const expected = yield* observe((note) =>
        Effect.suspend(body).pipe(
          Effect.catchCause(handler(note)),
          Effect.onExit((exit) => Effect.sync(() => note(`finalizes ${shown(exit)}`))),
          within,
        ),
      )
      const actual = yield* observe((note) =>
        within(
          Effect.withFiber((fiber) => {
            push(fiber, new Noting(note))
            return body()
          }),
        ),
      )
      expect(actual).toEqual(expected)
    }),
  )

  it.effect.each(cases)("a Loop is whileLoop, for an effect that %s", ([, body]) =>
    Effect.gen(function* () {
      let turns = 0
      const expected = yield* observe((note) =>
        within(Effect.whileLoop({ while: () => ++turns <= 2, body, step: (value) => note(`gets ${String(value)}`) })),
      )
      expect(yield* observe((note) => within(new Twice(body, note).effect))).toEqual(expected)
    }),
  )
})
