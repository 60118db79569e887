// A run whose code went on from a saga that it cut off, and whose rollback was incomplete. The rest of its work stands.
import { describe, expect, it } from "@effect/vitest"
import { Effect, Schema, Semaphore } from "effect"
import { Saga, Task, Workflow } from "effect-flows"
import { Durable, Runs, Signal } from "effect-flows/durable"
import { inMemory, unrecordedWait } from "./support/inMemory.ts"
import { define, withLogs } from "./support/runners.ts"

type Work<R = never> = Effect.Effect<unknown, unknown, R>
type Part = Work<Saga.Saga | Durable.DurableRun>

/** The other side, which lists all that it is asked to do. */
class Bank {
  readonly calls: Array<string> = []
  /** How many more times the undo of each hold is refused. */
  readonly refusals = new Map<string, number>()

  call(name: string, millis = 10) {
    const listed = Effect.sync(() => this.calls.push(name))
    return Effect.andThen(listed, Effect.sleep(millis))
  }

  pay(name: string) {
    return Saga.step(name, this.call(name), { compensate: this.call(`undo ${name}`) })
  }

  /** A saga that loses a race, and whose undo is refused at first. */
  cutOff(name = "hold", refusals = 1, aroundUndo = (undo: Work): Work => undo) {
    if (!this.refusals.has(name)) this.refusals.set(name, refusals)
    const answer = Effect.suspend(() => {
      const left = this.refusals.get(name)!
      this.refusals.set(name, left - 1)
      return left > 0 ? Effect.fail("refused") : Effect.sleep(500)
    })
    const compensate = aroundUndo(Task.make("release", Effect.andThen(this.call(`undo ${name}`), answer)))
    const saga = Saga.make("loser", [Saga.step(name, this.call(name), { compensate }), Task.delay("1 day")])
    return Workflow.make(`try ${name}`, Effect.raceFirst(saga, Task.delay(100)))
  }
}

/** Runs the saga, and retries it a day later until it is no longer incomplete. Gives what the retries came to. */
const retried = (body: (bank: Bank) => Part) =>
  withLogs(() =>
    inMemory(({ runner }) =>
      Effect.gen(function* () {
        const bank = new Bank()
        const flow = define("order", () => Effect.asVoid(Saga.make("s", body(bank))))
        const id = yield* Effect.andThen(runner([flow]), Durable.start(flow, "a"))
        let run = yield* Runs.await(id)
        const [first, before] = [run, bank.calls.length]
        for (let tries = 0; tries < 3 && run.status === "RollbackIncomplete"; tries++) {
          run = yield* Effect.delay(Effect.andThen(Runs.retry(id), Runs.await(id)), "1 day")
        }
        expect(yield* Runs.verify(flow, { id })).toEqual([{ id, problem: undefined }])
        return { first, retries: [run.status, ...bank.calls.slice(before)] }
      }),
    ),
  )

it.effect("the error says which steps are committed", () =>
  Effect.gen(function* () {
    const undone = (bank: Bank) => Effect.ignore(Saga.make("other", [bank.pay("fee"), Effect.fail("no")]))
    const { first } = yield* retried((bank) => Effect.all([bank.pay("a"), undone(bank), bank.cutOff(), bank.pay("b")]))
    expect(first.status).toBe("RollbackIncomplete")
    expect(first.failures[0]!.message).toContain(
      'the rest of the run succeeded, and these steps are committed and stand: "s/a", "s/b")',
    )
  }),
)

describe("a retry runs the undo that failed, and nothing else", () => {
  const both = (bank: Bank) => Effect.all([bank.pay("a"), bank.pay("b")])
  const orFail = (wait: Part) => Effect.andThen(wait, Effect.fail("too late"))
  const slow = (bank: Bank) => Task.make("slow", bank.call("slow", 300))
  const Go = Signal.make("go", Schema.Null)
  const bodies: Record<string, (bank: Bank) => Part> = {
    "a later race with a delay": (bank) =>
      Effect.andThen(bank.cutOff(), Effect.raceFirst(both(bank), orFail(Task.delay(1000)))),
    "a later race with a promise in it": (bank) => {
      const winner = Effect.all([bank.pay("a"), unrecordedWait(50), bank.pay("b")])
      return Effect.andThen(bank.cutOff(), Effect.raceFirst(winner, orFail(Task.delay(1000))))
    },
    "a later race that a delay won": (bank) => {
      const loser = Saga.make("late", [bank.pay("a"), bank.pay("b"), slow(bank)])
      return Effect.andThen(bank.cutOff(), Effect.raceFirst(orFail(loser), Task.delay(100)))
    },
    "a later timeout that ended a task": (bank) =>
      Effect.andThen(bank.cutOff(), Effect.ignore(Workflow.timeout(Workflow.sequence("all", [slow(bank)]), 100))),
    "a race around it": (bank) => Effect.raceFirst(Effect.andThen(bank.cutOff(), both(bank)), orFail(Task.delay(1000))),
    "a race with a task": (bank) => Effect.raceFirst(Effect.andThen(bank.cutOff(), both(bank)), orFail(slow(bank))),
    "a race with a signal's deadline": (bank) =>
      Effect.raceFirst(Effect.andThen(bank.cutOff(), both(bank)), Signal.wait(Go, { timeout: 300 })),
    "an Effect.timeout around it": (bank) => Effect.timeout(Effect.andThen(bank.cutOff(), both(bank)), 300),
    "a Workflow.timeout around it": (bank) =>
      Workflow.timeout(Workflow.make("all", Effect.andThen(bank.cutOff(), both(bank))), 300),
    "a branch that had ended a race after it": (bank) =>
      Effect.raceFirst(Effect.all([bank.cutOff(), bank.pay("a"), Effect.never]), slow(bank)),
  }

  it.effect.each(Object.keys(bodies))("with %s", (name) =>
    Effect.map(retried(bodies[name]!), ({ retries }) => expect(retries).toEqual(["Success", "undo hold"])),
  )

  it.effect("with two undos, of which the first is refused twice", () =>
    Effect.gen(function* () {
      const { retries } = yield* retried((bank) =>
        Effect.raceFirst(Effect.all([bank.cutOff("x", 2), bank.cutOff("y"), both(bank)]), orFail(Task.delay(1000))),
      )
      expect(retries).toEqual(["Success", "undo x", "undo y", "undo x"])
    }),
  )

  it.effect("with an undo that needs a lock which another branch holds", () =>
    Effect.gen(function* () {
      const { retries } = yield* retried((bank) => {
        const lock = Semaphore.makeUnsafe(1)
        const locked = (undo: Work) => Workflow.make("locked", lock.withPermit(undo))
        const holder = lock.withPermit(Effect.andThen(slow(bank), bank.pay("a")))
        return Effect.all([bank.cutOff("x"), bank.cutOff("y", 1, locked), holder], { concurrency: 3 })
      })
      expect(retries).toEqual(["Success", "undo x", "undo y"])
    }),
  )
})

it.effect("the races of a failed run have the same winners after its retry", () =>
  withLogs(() =>
    inMemory(({ runner }) =>
      Effect.gen(function* () {
        const bank = new Bank()
        let tries = 0
        const flaky = Task.make(
          "flaky",
          Effect.suspend(() => (++tries === 1 ? Effect.fail("down") : Effect.void)),
        )
        const booked = Saga.make("s", [bank.pay("a"), bank.pay("b"), bank.pay("c")])
        const rival = Effect.uninterruptible(Task.make("quote", Effect.sleep(100)))
        const race = Effect.raceFirst(Effect.as(booked, "booked"), Effect.as(rival, "too late"))
        const flow = define("order", () =>
          Effect.flatMap(Effect.all([Effect.exit(flaky), race], { concurrency: 2 }), ([exit, end]) =>
            Effect.as(exit, end),
          ),
        )
        const id = yield* Effect.andThen(runner([flow]), Durable.start(flow, "a"))
        yield* Effect.andThen(Runs.await(id), Effect.delay(Runs.retry(id), "1 day"))
        expect([yield* Durable.await(flow, id), ...bank.calls]).toEqual(["booked", "a", "b", "c"])
      }),
    ),
  ),
)
