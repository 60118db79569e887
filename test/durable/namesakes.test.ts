import { mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { afterAll, assert, describe, it, layer } from "@effect/vitest"
import { Effect, Layer, Logger } from "effect"
import { Saga, Task, Workflow } from "effect-flows"
import { Durable, Runs, Signal } from "effect-flows/durable"
import { NodeFlows } from "effect-flows/node"
import { Files, Http, Shell, Sql } from "effect-flows/tasks"
import { Simulation } from "effect-flows/testing"
import { TestClock } from "effect/testing"
import type { Entry } from "../../src/durable/record/entries.ts"
import { Go, payments, provider } from "./fixtures/requests.ts"
import { deploys } from "./support/deploys.ts"
import { define } from "./support/runners.ts"
import { onFreshDatabase } from "../support/database.ts"

type Step<R = never> = Effect.Effect<unknown, unknown, R>

const quiet = Logger.layer([])
// A runner provides what it needs.
const wait = Signal.wait(Go) as Step<unknown> as Step

/** The status of a run, once it has stopped. A replay gives its code some time to ask for the next step. */
const stopped = (id: string) =>
  Effect.andThen(
    TestClock.adjust("1 minute"),
    Effect.map(Runs.await(id), ({ status }) => status),
  )

/** Runs `before` until it waits, and then finishes the run with `after`. */
const redeploy = <R>(before: Step<R>, after: Step<R>) =>
  Effect.gen(function* () {
    const { on, store } = deploys()
    const [first, second] = [define("flow", () => before), define("flow", () => after)]
    const waits = Effect.repeat(Effect.andThen(TestClock.withLive(Effect.sleep(1)), store.history("flow:a")), {
      until: ({ entries }) => entries.at(-1)?.kind === "Listening",
    })
    yield* on(first, Effect.andThen(Durable.start(first, "a"), waits))
    return yield* on(second, Effect.andThen(Effect.ignore(Signal.send(Go, "flow:a", null)), stopped("flow:a")))
  }).pipe(Effect.provide(quiet))

const shapes: Record<string, <R>(steps: ReadonlyArray<Step<R>>) => Step<R>> = {
  "a sequence": (steps) => Workflow.sequence("main", steps),
  "a saga": (steps) => Saga.make("main", steps),
  "free-form code": (steps) => Effect.all(steps),
  "namesakes around them": (steps) =>
    Workflow.sequence(
      "main",
      steps.map((step) => Workflow.sequence("leg", [step])),
    ),
}

/** Each letter is a step, and the bar is the wait that the deploy comes in. */
const change = <R>(shape: string, make: (letter: string) => Step<R>, before: string, after: string) => {
  const code = (letters: string) =>
    shapes[shape]!(letters.split("").map((letter) => (letter === "|" ? wait : make(letter))))
  return redeploy(code(before), code(after))
}

describe.each(Object.keys(shapes))("steps of one name, in %s", (shape) => {
  const requests = (before: string, after: string, url = (letter: string) => `https://pay.example/${letter}`) =>
    Effect.gen(function* () {
      const seen: Array<string> = []
      const status = yield* Effect.provide(
        change(shape, (letter) => Http.post(url(letter)), before, after),
        provider(seen),
      )
      return `${status} ${seen.map((line) => line[1]).join("")}`
    })

  it.effect("stop a run when a request is inserted, removed or swapped", () =>
    Effect.gen(function* () {
      assert.strictEqual(yield* requests("a|", "na|"), "Stuck a")
      assert.strictEqual(yield* requests("ab|", "anb|"), "Stuck ab")
      assert.strictEqual(yield* requests("ab|", "b|"), "Stuck ab")
      assert.strictEqual(yield* requests("ab|", "ba|"), "Stuck ab")
      assert.strictEqual(yield* requests("ab|", "bn|"), "Stuck ab")
      assert.strictEqual(yield* requests("a|b", "b|a"), "Stuck a")
      assert.strictEqual(yield* requests("ab|", "ba|", (letter) => `https://${letter}.example/x`), "Stuck xx")
      assert.strictEqual(yield* requests("ab|", "ba|", (letter) => `https://pay.example/x?to=${letter}`), "Stuck xx")
    }),
  )

  it.effect("let it go on when a request is edited, or follows those that are finished", () =>
    Effect.gen(function* () {
      assert.strictEqual(yield* requests("ab|c", "xy|z"), "Success abz")
      assert.strictEqual(yield* requests("aa|", "xa|"), "Success aa")
      if (shape !== "namesakes around them") assert.strictEqual(yield* requests("a|", "a|n"), "Success an")
      if (shape !== "free-form code") assert.strictEqual(yield* requests("a|a", "x|a"), "Success aa")
      let calls = 0
      const changing = (letter: string) => `https://pay.example:${8000 + calls++}/${letter}/${calls}?at=${calls}`
      assert.strictEqual(yield* requests("ab|c", "ab|c", changing), "Success abc")
    }),
  )

  it.effect("stop a run when a plain task is inserted or removed, but not when it is edited", () =>
    Effect.gen(function* () {
      for (const [before, after, end] of [
        ["a|", "na|", "Stuck a"],
        ["ab|", "b|", "Stuck ab"],
        ["ab|c", "xy|z", "Success abz"],
      ] as const) {
        let ran = ""
        const task = (letter: string) =>
          Task.make(
            "work",
            Effect.sync(() => (ran += letter)),
          )
        assert.strictEqual(`${yield* change(shape, task, before, after)} ${ran}`, end)
      }
    }),
  )
})

it.effect("plain tasks of one name are told apart by their keys in a record, and waits by theirs", () =>
  Effect.gen(function* () {
    const task = Task.make("work", Effect.void)
    const before = Workflow.sequence("main", { a: task, wait, b: task })
    assert.strictEqual(yield* redeploy(before, Workflow.sequence("main", { b: task, wait, a: task })), "Stuck")
    assert.strictEqual(yield* redeploy(before, Workflow.sequence("main", { x: task, wait, b: task })), "Success")

    const { on } = deploys()
    const asking = (keys: Array<string>) =>
      define("ask", () =>
        Workflow.sequence(
          "main",
          keys.map((key) => Signal.wait(Go, { key })),
        ),
      )
    const first = asking(["legal", "finance"])
    yield* on(first, Effect.andThen(Durable.start(first, "a"), Signal.send(Go, "ask:a", null, { key: "legal" })))
    assert.strictEqual(yield* on(asking(["finance", "legal"]), stopped("ask:a")), "Stuck")
  }).pipe(Effect.provide(quiet)),
)

layer(Layer.merge(onFreshDatabase, NodeFlows.layer))("a ready-made task that changes places", (it) => {
  const folder = mkdtempSync(join(tmpdir(), "namesakes-"))
  afterAll(() => rmSync(folder, { recursive: true }))
  const file = join(folder, "log")

  it.effect("stops the run, be it a statement, a file or a command", () =>
    Effect.gen(function* () {
      yield* Sql.update("CREATE TABLE log (n serial, letter text)")
      const insert = (letter: string) => Sql.update("INSERT INTO log (letter) VALUES ($1)", [letter])
      const write = (letter: string) => Files.write(file, letter, { append: true })
      const run = (letter: string) => Shell.run("sh", ["-c", 'printf %s "$0" >> "$1"', letter, file])
      for (const make of [insert, write, run]) {
        const step: (letter: string) => Step<Effect.Services<ReturnType<typeof make>>> = make
        assert.strictEqual(yield* change("a sequence", step, "a|b", "b|a"), "Stuck")
      }
      assert.deepStrictEqual(yield* Sql.query("SELECT letter FROM log"), [{ letter: "a" }])
      assert.strictEqual(readFileSync(file, "utf8"), "aa")
    }),
  )
})

describe("a request's address", () => {
  const bodies = { sequence: ["/charge", "/mail", undefined, "/ship"], saga: ["/charge", undefined, "/ship"] }
  const results = { ...bodies, free: bodies.sequence }
  const released = JSON.parse(readFileSync(new URL("fixtures/requests.json", import.meta.url), "utf8")) as Record<
    keyof typeof results,
    { input: string; entries: Array<Entry>; sentAfterwards: Array<string> }
  >

  for (const shape of ["sequence", "saga", "free"] as const) {
    const id = `pay:${shape}`
    const finish = Effect.andThen(Signal.send(Go, id, null), stopped(id))

    it.effect(`is in no key, and may change while a run waits (${shape})`, () => {
      const seen: Array<string> = []
      return Effect.gen(function* () {
        const { on } = deploys()
        const [before, after] = [payments("old.example:8001"), payments("new.example")]
        const waits = Effect.repeat(Effect.tap(Runs.get(id), TestClock.adjust(100)), {
          until: ({ status }) => status === "Waiting",
        })
        yield* on(before, Effect.andThen(Durable.start(before, shape), waits))
        assert.deepStrictEqual(yield* on(after, Effect.andThen(finish, Durable.await(after, id))), results[shape])
        const keys = {
          sequence: ["/charge pay:sequence:pay/POST", "/mail pay:sequence:pay/POST#2", "/ship pay:sequence:pay/POST#3"],
          saga: ["/charge pay:saga:pay/charge/POST", "/ship pay:saga:pay/POST"],
          free: ["/charge pay:free:POST", "/mail pay:free:POST#2", "/ship pay:free:POST#3"],
        }
        assert.deepStrictEqual(seen, keys[shape])
      }).pipe(Effect.provide([provider(seen), quiet]))
    })

    it.effect(`stays in the keys of a run of the first release (${shape})`, () =>
      Effect.forEach(["old.example:8001", "new.example"], (address) => {
        const seen: Array<string> = []
        return Effect.gen(function* () {
          const { on, released: store } = deploys()
          const { entries, input, sentAfterwards } = released[shape]
          yield* store(id, input, entries)
          const flow = payments(address)
          const status = yield* on(flow, finish)
          if (shape === "free" && address === "new.example")
            return assert.deepStrictEqual([status, seen], ["Stuck", []])
          assert.deepStrictEqual(yield* on(flow, Durable.await(flow, id)), results[shape])
          // In the saga, nothing is recorded beside the last request to show where it used to go.
          if (shape === "saga" && address === "new.example") assert.lengthOf(seen, 1)
          else assert.deepStrictEqual(seen, sentAfterwards)
        }).pipe(Effect.provide([provider(seen), quiet]))
      }),
    )
  }

  it.effect("is left out in the code of a saga, and tells forked requests apart", () => {
    const seen: Array<string> = []
    const post = (host: string) => Http.post(`https://${host}/`)
    const flow = define("flow", () =>
      Effect.all([
        Saga.make("saga", Effect.asVoid(Saga.step("step", Effect.asVoid(post("a.example"))))),
        Saga.make("code", Effect.asVoid(post("a.example"))),
        Effect.all([post("a.example"), post("b.example")], { concurrency: 2 }),
      ]),
    )
    return Effect.gen(function* () {
      yield* Durable.run(flow, "a")
      assert.sameMembers(
        (yield* Runs.steps("flow:a")).map(({ path }) => path),
        ["saga/step", "code/POST", "POST a.example", "POST b.example"],
      )
    }).pipe(Effect.provide(Layer.provide(Durable.layerMemory([flow]), provider(seen))))
  })

  it.effect("does not spoil a simulation's token, nor a rule that names it", () =>
    Effect.gen(function* () {
      let port = 8000
      const setup = (next: () => number) => () => {
        const [a, b] = [`a.example:${next()}`, `b.example:${next()}`]
        return {
          workflow: Workflow.sequence("order", [
            Http.post(`https://${a}/`),
            Http.put(`https://${b}/`),
            Http.post(`https://${b}/`),
          ]),
          steps: { [`POST ${a}`]: { except: "all" }, [`order/PUT ${b}`]: { except: "all" } } as const,
          invariant: ({ status }: { status: string }) => status === "Success",
        }
      }
      const faultsOf = (failure: unknown) => (failure as Simulation.Violation).faults.map(({ step }) => step)
      const found = yield* Effect.flip(
        Simulation.explore(
          setup(() => port++),
          { faults: ["fail"] },
        ),
      )
      assert.deepStrictEqual(faultsOf(found), [`order/POST b.example:${port - 1}`])
      // The second is as the first release wrote it.
      const old = Buffer.from('[1,1,0,[["order/POST b.example:7000","fail","before"]]]').toString("base64url")
      for (const token of [found.token, old]) {
        for (const now of [7000, 9000]) {
          const again = yield* Effect.flip(
            Simulation.replay(
              setup(() => now),
              token,
            ),
          )
          assert.deepStrictEqual(faultsOf(again), [`order/POST b.example:${now}`])
        }
      }
    }).pipe(Effect.provide(provider([]))),
  )
})
