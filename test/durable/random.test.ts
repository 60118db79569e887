import { assert, layer } from "@effect/vitest"
import { Effect, Logger, Random } from "effect"
import { Bulkhead, Saga, Task, Workflow } from "effect-flows"
import { Durable, Runs } from "effect-flows/durable"
import { define, deployed, eventually, Server } from "./support/runners.ts"

type Piece = Effect.Effect<unknown, unknown, Saga.Saga>

/** The world of one run: the keys that are booked and not undone. How long a step takes is left to chance. */
class World {
  readonly booked = new Set<string>()
  calls = 0

  private change(apply: (key: string) => unknown) {
    const dawdle = Effect.flatMap(Random.nextIntBetween(0, 25), Effect.sleep)
    const call = Effect.map(Saga.idempotencyKey, (key) => (this.calls++, void apply(key)))
    return Effect.all([dawdle, call, dawdle], { discard: true })
  }

  step(isShielded: boolean): Piece {
    const undo = this.change((key) => this.booked.delete(key))
    const book = this.change((key) => this.booked.add(key))
    return Saga.step("book", book, { compensate: undo, compensateUnfinished: isShielded ? undefined : undo })
  }
}

const piece = (world: World, depth: number): Effect.Effect<Piece> =>
  Effect.gen(function* () {
    const millis = yield* Random.nextIntBetween(1, 60)
    const leaves = [world.step(true), world.step(true), world.step(false), world.step(false), Task.delay(millis)]
    if (depth === 0)
      return yield* Random.choice([Task.make("fail", Effect.delay(Effect.fail("no"), millis)), ...leaves])
    const [a, b] = [yield* piece(world, depth - 1), yield* piece(world, depth - 1)]
    const bulkhead = yield* Bulkhead.make({ concurrency: 1 })
    return yield* Random.choice<ReadonlyArray<Piece>>([
      Workflow.sequence("sequence", [a, b]),
      Workflow.sequence("after a gap", [Effect.sleep(millis), a]),
      Workflow.parallel("parallel", [a, b]),
      Workflow.parallel("queue", [Bulkhead.limit(a, bulkhead), Bulkhead.limit(b, bulkhead)]),
      Workflow.forEach("each", [0, 1, 2], (index) => (index === 1 ? b : a), { concurrency: 2 }),
      Workflow.make("race", Effect.raceFirst(Workflow.make("left", a), Workflow.make("right", b))),
      Workflow.fallback(Workflow.timeout(a, millis * 2), b),
      Workflow.retry(Saga.make("retried", [a, b]), { times: 1 }),
      Workflow.hedge(Saga.make("hedged", [a]), { delay: millis }),
      Workflow.when("when", Random.nextBoolean, { onTrue: a, onFalse: b }),
    ])
  }).pipe(Effect.orDie)

layer(Server.layer, { excludeTestServices: true })("sagas of random shapes, with races left to chance", (it) => {
  it.effect(
    "never get stuck and leave nothing behind, whenever they crash or are cancelled",
    () =>
      deployed(({ runner }) =>
        Effect.gen(function* () {
          const worlds = Array.from({ length: 80 }, () => new World())
          const bodies = yield* Random.withSeed(
            Effect.forEach(worlds, (world) => piece(world, 3)),
            "shapes",
          )
          const flow = define("random", (key) => Saga.make("main", [bodies[Number(key)]!, Effect.fail("the end")]))
          const ids = yield* Effect.forEach(worlds, (_, index) => Durable.start(flow, String(index)))
          const calls = () => worlds.reduce((sum, world) => sum + world.calls, 0)

          for (let life = 0; life < 6; life++) {
            const before = calls()
            const crash = yield* runner([flow])
            const going = Runs.list({ status: ["Pending", "Running", "Waiting"] })
            yield* eventually(Effect.map(going, ({ runs }) => runs.length === 0 || calls() > before + runs.length))
            yield* Effect.forEach(ids.slice(life * 3, life * 3 + 3), (id) => Effect.ignore(Runs.cancel(id)))
            yield* crash
          }
          yield* runner([flow])
          for (const [index, world] of worlds.entries()) {
            const { failures, status } = yield* Runs.await(ids[index]!)
            assert.oneOf(status, ["Failed", "Cancelled"], `run ${index}: ${failures[0]?.message}`)
            assert.isEmpty(
              failures.filter(({ kind }) => kind === "Defect"),
              `run ${index}`,
            )
            assert.deepStrictEqual([...world.booked], [], `run ${index}`)
          }
        }),
      ).pipe(Effect.provide(Logger.layer([]))),
    120_000,
  )
})
