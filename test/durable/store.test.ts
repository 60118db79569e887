// What every store must do. The words are those of `src/durable/store/store.ts`.
import { assert, describe, it, layer } from "@effect/vitest"
import { Cron, DateTime, Duration, Effect, Exit, Fiber, Latch, Layer, Queue, Scope } from "effect"
import { Database } from "effect-flows/node"
import { makePostgresStore } from "../../src/durable/postgres/store.ts"
import type { Entry, RetryPlan } from "../../src/durable/record/entries.ts"
import { standaloneVersion } from "../../src/durable/record/standalone.ts"
import type { Claim, Standing } from "../../src/durable/store/journal.ts"
import { makeMemoryStore } from "../../src/durable/store/memory/store.ts"
import type { Member } from "../../src/durable/store/session.ts"
import { type NewRun, Runs, type Store } from "../../src/durable/store/store.ts"
import { databaseOn } from "../support/postgres.ts"
import { later, Server, withLogs } from "./support/runners.ts"

const entry = (seq: number, turn: number | null, kind: Entry["kind"] = "Task"): Entry => ({
  seq,
  turn,
  kind,
  step: `step\0${seq}\ud800`,
  data: { outcome: { value: `value\0${seq}` } },
  startedAt: seq,
  completedAt: seq + 1,
})

const answer = (value: string) => ({ name: "go", key: "", value, sentAt: 7 })
const ids = (runs: ReadonlyArray<{ readonly id: string }>) => runs.map(({ id }) => id)

/** The tests share one store. Each has a workflow of its own name, and ids that start with it. */
const toolsOf = (store: Store, name: string) => {
  const newRun = (key: string, more?: Partial<NewRun>): NewRun => ({
    id: `${name}:${key}`,
    name,
    version: 1,
    input: '{"value": 1}',
    rules: 2,
    createdAt: 1000,
    ...more,
  })
  const create = (key: string, more?: Partial<NewRun>) => Effect.as(store.create(newRun(key, more)), `${name}:${key}`)

  const join = Effect.fnUntraced(function* (more?: Partial<Member>) {
    const scope = yield* Scope.fork(yield* Effect.scope)
    const member: Member = {
      name: crypto.randomUUID(),
      versions: [{ name, version: 1 }],
      standalone: "none",
      schedules: [],
      onNewestVersion: Effect.succeed,
      queues: [],
      failoverAfter: Duration.minutes(1),
      pollInterval: Duration.millis(20),
      load: () => ({ places: 1, placesInUse: 0, runs: 0 }),
      ...more,
    }
    const session = yield* Scope.provide(store.join(member), scope)
    const notified = Latch.makeUnsafe()
    const admit = Effect.fnUntraced(function* (places: number, crowded?: ReadonlyArray<string>) {
      const claims: Array<Claim> = []
      yield* session.admit(
        places,
        (claim) => {
          claims.push(claim)
          return { notify: () => notified.openUnsafe(), leave: Effect.void }
        },
        crowded,
      )
      return claims
    })
    return {
      ...session,
      admit,
      next: Effect.map(admit(1), ([claim]) => claim!),
      write: (claim: Claim, written: Entry) =>
        Effect.callback<Standing>((resume) =>
          session.append(claim, written, (standing) => resume(Effect.succeed(standing))),
        ),
      notified: notified.await,
      leave: Scope.close(scope, Exit.void),
    }
  })
  const statusOf = (id: string) => Effect.map(store.get(id), ({ status }) => status)
  return { store, name, newRun, create, join, statusOf }
}

type Test = (tools: ReturnType<typeof toolsOf>) => Effect.Effect<void, unknown, Scope.Scope>

const tests: Record<string, Test> = {
  "creates a run once, and gives back what it was given": Effect.fnUntraced(function* ({ name, newRun, store }) {
    const run = newRun("a")
    const results = yield* Effect.all([store.create(run), store.create(run)], { concurrency: 2 })
    assert.lengthOf(results.filter(Boolean), 1)
    const known = yield* store.create({ ...run, name: "other", input: "2" })
    assert.deepEqual({ ...known }, { name, input: run.input })
    const shown = { id: run.id, name, version: run.version, input: run.input, createdAt: run.createdAt }
    const rest = { status: "Pending", cancelRequested: false, completedAt: null, outcome: null, waiting: null } as const
    assert.deepInclude(yield* store.get(run.id), { ...shown, ...rest })
    for (const ask of [store.get, store.history, store.ended, store.cancel, store.retry])
      assert.strictEqual((yield* Effect.flip<unknown, { _tag: string }, never>(ask("none")))._tag, "RunNotFound")
    assert.strictEqual((yield* Effect.flip(store.signal("none", answer("1"))))._tag, "RunNotFound")
  }),

  "lists by each filter, newest first": Effect.fnUntraced(function* ({ create, name, store }) {
    const a = yield* create("a", { createdAt: 1 })
    const b = yield* create("b", { createdAt: 2, version: 2 })
    const c = yield* create("c", { createdAt: 3 })
    const list = (filter: object, limit = 9) => Effect.map(store.list({ name, ...filter }, limit), ids)
    assert.deepStrictEqual(yield* list({}), [c, b, a])
    assert.deepStrictEqual(yield* list({ statuses: ["Pending", "Stuck"] }, 2), [c, b])
    assert.deepStrictEqual(yield* list({ statuses: ["Failed"] }), [])
    assert.deepStrictEqual(yield* list({ version: 1 }), [c, a])
    assert.deepStrictEqual(yield* list({ createdFrom: 2, createdBefore: 3 }), [b])
    assert.deepStrictEqual(yield* list({ after: yield* store.get(b) }), [a])
  }),

  "admits no more than there are places, each run once, and only the runner's versions": Effect.fnUntraced(function* ({
    create,
    join,
    name,
    statusOf,
  }) {
    const other = yield* create("other", { version: 2 })
    const created = yield* Effect.forEach(["a", "b", "c", "d", "e"], (key) => create(key))
    const runner = yield* join()
    const claims: Array<Claim> = []
    while (claims.length < created.length) {
      const batch = yield* runner.admit(2)
      assert.include([1, 2], batch.length)
      claims.push(...batch)
      const statuses = yield* Effect.forEach(created, statusOf)
      assert.strictEqual(statuses.filter((status) => status === "Running").length, claims.length)
    }
    assert.sameMembers(ids(claims), created)
    const first = { epoch: 1, name, version: 1, input: '{"value": 1}', cancel: false, restarts: "[]", rules: 2 }
    for (const claim of claims) assert.deepInclude(claim, first)
    assert.strictEqual(yield* statusOf(other), "Pending")
  }),

  "keeps entries for the next claim, and refuses the writes of the one before": Effect.fnUntraced(function* ({
    create,
    join,
    statusOf,
    store,
  }) {
    const id = yield* create("a")
    const runner = yield* join()
    const old = yield* runner.next
    const written = [entry(1, 2), entry(2, null, "Timer"), entry(3, null)]
    assert.deepStrictEqual(yield* Effect.forEach(written, (each) => runner.write(old, each), { concurrency: 3 }), [
      "owned",
      "owned",
      "owned",
    ])
    // To write an entry again gives it a turn, and changes nothing else.
    yield* runner.write(old, { ...entry(3, 4), data: {} })
    yield* runner.giveBack(old, Duration.zero)
    assert.strictEqual(yield* statusOf(id), "Pending")

    const claim = yield* runner.next
    assert.isAbove(claim.epoch, old.epoch)
    assert.strictEqual(yield* runner.write(old, entry(4, 6)), "lost")
    assert.strictEqual((yield* runner.inbox(old, 0)).standing, "lost")
    assert.isFalse(yield* runner.release(old, { status: "Success", completedAt: 1 }))
    const entries = [entry(1, 2), entry(2, null, "Timer"), entry(3, 4)]
    assert.deepStrictEqual(yield* runner.load(claim), entries)
    assert.deepStrictEqual(yield* store.history(id), {
      status: "Running",
      rules: claim.rules,
      restarts: "[]",
      epoch: claim.epoch,
      round: 0,
      entries,
    })
  }),

  "leaves a run that was given back alone for the pause": Effect.fnUntraced(function* ({ create, join }) {
    yield* create("a")
    const runner = yield* join()
    yield* runner.giveBack(yield* runner.next, Duration.hours(1))
    const later = yield* Effect.delay(create("b"), "100 millis")
    assert.deepStrictEqual(ids(yield* runner.admit(9)), [later])
  }),

  "wakes a waiting run at its time, for an answer, and for a cancellation": Effect.fnUntraced(function* ({
    create,
    join,
    store,
  }) {
    const id = yield* create("a")
    const runner = yield* join()
    let claim = yield* runner.next
    const wakeAt = Date.now() + 150
    yield* runner.release(claim, { status: "Waiting", waiting: "[1]", wakeAt })
    assert.deepInclude(yield* store.get(id), { status: "Waiting", waiting: "[1]" })
    claim = yield* runner.next
    assert.isAtLeast(Date.now(), wakeAt)
    assert.deepInclude(yield* store.get(id), { status: "Running", waiting: null })

    yield* runner.release(claim, { status: "Waiting", wakeAt: wakeAt + 1e9 })
    yield* store.signal(id, answer("1"))
    yield* runner.release(yield* runner.next, { status: "Waiting" })
    yield* store.cancel(id)
    assert.isTrue((yield* runner.next).cancel)
  }),

  "passes news to the holder, and loses none that comes before a release": Effect.fnUntraced(function* ({
    create,
    join,
    store,
  }) {
    const id = yield* create("a")
    const runner = yield* join()
    let claim = yield* runner.next
    yield* store.signal(id, answer("1"))
    yield* runner.notified
    yield* runner.release(claim, { status: "Waiting" })

    claim = yield* runner.next
    yield* store.signal(id, answer("2"))
    const { answers, standing } = yield* runner.inbox(claim, 0)
    assert.strictEqual(standing, "owned")
    assert.lengthOf(answers, 2)
    assert.deepInclude(answers[0], answer("1"))
    assert.deepStrictEqual((yield* runner.inbox(claim, answers[0]!.number)).answers, [answers[1]!])
    yield* store.cancel(id)
    assert.strictEqual(yield* runner.write(claim, entry(1, 2)), "cancelled")
    assert.strictEqual((yield* runner.inbox(claim, 0)).standing, "cancelled")
  }),

  "tells those who await a run how it stopped, and then refuses what no longer applies": Effect.fnUntraced(function* ({
    create,
    join,
    name,
    store,
  }) {
    const runner = yield* join()
    for (const status of ["Success", "Cancelled"] as const) {
      const id = yield* create(status)
      const early = yield* Effect.forkChild(store.ended(id), { startImmediately: true })
      assert.isTrue(yield* runner.release(yield* runner.next, { status, outcome: "7", completedAt: 5 }))
      for (const ended of [yield* Fiber.join(early), yield* store.ended(id)])
        assert.deepStrictEqual(ended, { name, version: 1, status, outcome: "7" })
      assert.deepInclude(yield* Effect.flip(store.signal(id, answer("1"))), { action: "signal", status })
      assert.deepInclude(yield* Effect.flip(store.retry(id)), { action: "retry", status })
      assert.strictEqual(Exit.isSuccess(yield* Effect.exit(store.cancel(id))), status === "Cancelled")
      assert.deepInclude(yield* store.get(id), { status, cancelRequested: false, completedAt: 5 })
    }
  }),

  "retries by the plan, and keeps a cancellation unless the run had failed": Effect.fnUntraced(function* ({
    create,
    join,
    store,
  }) {
    const runner = yield* join()
    const plan: RetryPlan = { forget: [3], fromTurn: 6, restarts: ["saga"] }
    const written = [entry(1, 2), entry(2, 3, "Cancel"), entry(3, 6), entry(4, 8)]
    const left = {
      Failed: [entry(1, 2), entry(4, null)],
      RollbackIncomplete: [entry(1, 2), entry(2, 3, "Cancel"), entry(4, null)],
      Stuck: written,
    }
    for (const status of ["Failed", "RollbackIncomplete", "Stuck"] as const) {
      const id = yield* create(status)
      let claim = yield* runner.next
      for (const each of written) yield* runner.write(claim, each)
      if (status !== "Stuck") yield* store.cancel(id)
      const retry = status === "Stuck" ? undefined : JSON.stringify(plan)
      yield* runner.release(claim, { status, outcome: "{}", retry, completedAt: 5 })
      if (status === "Stuck") yield* store.cancel(id)
      assert.strictEqual((yield* store.get(id)).status, status)

      yield* store.retry(id)
      assert.deepInclude(yield* store.get(id), { status: "Pending", outcome: null, completedAt: null })
      claim = yield* runner.next
      assert.deepInclude(claim, { id, cancel: status !== "Failed", restarts: retry ? '["saga"]' : "[]" })
      assert.deepStrictEqual(yield* runner.load(claim), left[status])
      yield* runner.release(claim, { status: "Success", completedAt: 6 })
    }
  }),

  "purges only what the filter finds, and frees its id": Effect.fnUntraced(function* ({ create, join, name, store }) {
    const runner = yield* join()
    const ends = [
      ["old", "Success", 10],
      ["new", "Success", 11],
      ["failed", "Failed", 10],
    ] as const
    for (const [key, status, completedAt] of ends) {
      yield* store.signal(yield* create(key), answer("1"))
      const claim = yield* runner.next
      yield* runner.write(claim, entry(1, 2))
      yield* runner.release(claim, { status, completedAt })
    }
    assert.strictEqual(yield* store.purge({ name: "other", statuses: ["Success"], stoppedBy: 10 }), 0)
    assert.strictEqual(yield* store.purge({ name, statuses: ["Success"], stoppedBy: 10 }), 1)
    assert.deepStrictEqual(ids(yield* store.list({ name }, 9)), [`${name}:failed`, `${name}:new`])
    const id = yield* create("old")
    assert.deepStrictEqual((yield* store.history(id)).entries, [])
    assert.deepStrictEqual((yield* runner.inbox(yield* runner.next, 0)).answers, [])
  }),

  "gives the runs of a runner that leaves to the next": Effect.fnUntraced(function* ({ create, join }) {
    const id = yield* create("a")
    const first = yield* join()
    yield* first.write(yield* first.next, entry(1, 2))
    yield* first.leave
    const second = yield* join()
    const claim = yield* second.next
    assert.strictEqual(claim.id, id)
    assert.deepStrictEqual(yield* second.load(claim), [entry(1, 2)])
  }),

  "cancels a run that never began with no runner, and says when a run has none": Effect.fnUntraced(function* ({
    create,
    join,
    store,
  }) {
    const id = yield* create("a")
    const early = yield* Effect.forkChild(store.ended(id), { startImmediately: true })
    yield* store.cancel(id)
    assert.strictEqual((yield* Fiber.join(early)).status, "Cancelled")
    const cancelled = yield* store.get(id)
    assert.isTrue(cancelled.cancelRequested)
    assert.isNumber(cancelled.completedAt)

    const [served, other] = [yield* create("b"), yield* create("c", { version: 2 })]
    const haveRunners = Effect.forEach([served, other], (id) => Effect.map(store.get(id), (run) => run.hasRunner))
    const runner = yield* join()
    assert.deepStrictEqual(yield* haveRunners, [true, false])
    assert.deepStrictEqual(ids(yield* runner.admit(9)), [served])
    yield* runner.leave
    assert.deepStrictEqual(yield* haveRunners, [false, false])
  }),

  "admits cancelled runs first, then others that have begun, then new ones by turns": Effect.fnUntraced(function* ({
    create,
    join,
    name,
    store,
  }) {
    const runner = yield* join({ versions: [1, 2].map((version) => ({ name, version })) })
    const asleep = (key: string, wakeAt?: number) =>
      Effect.tap(create(key), () =>
        Effect.flatMap(runner.next, (claim) => runner.release(claim, { status: "Waiting", wakeAt })),
      )
    const [cancelled, timer] = [yield* asleep("cancelled"), yield* asleep("timer", 1)]
    const bulk = yield* Effect.forEach(["b1", "b2", "b3"], (key) => create(key))
    const urgent = yield* Effect.forEach(["u1", "u2"], (key) => create(key, { version: 2 }))
    yield* store.cancel(cancelled)
    const order = Effect.tap(runner.next, (claim) => runner.release(claim, { status: "Success", completedAt: 1 }))
    const expected = [cancelled, timer, urgent[0], bulk[0], urgent[1], bulk[1], bulk[2]]
    assert.deepStrictEqual(ids(yield* Effect.replicateEffect(order, 7)), expected)
  }),

  "gives only hastened runs from a crowded lane": Effect.fnUntraced(function* ({ create, join, name }) {
    const [first, awaited] = [yield* create("first"), yield* create("awaited")]
    const runner = yield* join()
    runner.hasten(awaited)
    assert.deepStrictEqual(ids(yield* runner.admit(9, [`${name}:1`])), [awaited])
    assert.deepStrictEqual(ids(yield* runner.admit(9)), [first])
  }),

  "counts crashes in a row with no task recorded, and no orderly handover": Effect.fnUntraced(function* ({
    create,
    join,
    name,
  }) {
    yield* create("a")
    // A runner that comes back under its name has crashed.
    const restart = Effect.flatMap(join({ name }), (runner) => Effect.map(runner.next, (claim) => ({ runner, claim })))
    let life = yield* restart
    const counts = [life.claim.crashes]
    const crashAfter = Effect.fnUntraced(function* (act: (now: typeof life) => Effect.Effect<unknown>) {
      yield* act(life)
      life = yield* restart
      counts.push(life.claim.crashes)
    })
    const tried = ({ claim, runner }: typeof life) => runner.setCrashes(claim, claim.crashes + 1)
    yield* crashAfter(({ runner }) => runner.leave)
    yield* crashAfter(() => Effect.void)
    yield* crashAfter(() => Effect.void)
    yield* crashAfter(tried)
    yield* crashAfter((now) => Effect.andThen(tried(now), now.runner.write(now.claim, entry(1, null, "Timer"))))
    yield* crashAfter((now) => Effect.andThen(tried(now), now.runner.leave))
    yield* crashAfter((now) => Effect.andThen(tried(now), now.runner.write(now.claim, entry(2, 2))))
    yield* crashAfter(({ claim, runner }) => runner.release(claim, { status: "Waiting", wakeAt: 1 }))
    assert.deepStrictEqual(counts, [0, 0, 1, 1, 2, 3, 3, 1, 0])
  }),

  "keeps a schedule's time for a higher version, and drops it for another cron": Effect.fnUntraced(function* ({
    join,
    name,
  }) {
    const times = yield* Queue.unbounded<string>()
    const keep = (version: number, cron: string) => {
      const runFor = (time: DateTime.Utc) =>
        Effect.as(Queue.offer(times, DateTime.formatIso(time).slice(0, 13)), undefined)
      return join({ schedules: [{ name, version, cron: Cron.parseUnsafe(cron, "UTC"), runFor }] })
    }
    const at = <A, E, R>(time: string, effect: Effect.Effect<A, E, R>) =>
      later(Date.parse(`2100-01-${time}:30Z`) - Date.now(), effect)
    yield* (yield* at("01T01", keep(1, "0 3 * * *"))).leave
    const raised = yield* at("01T05", keep(2, "0 3 * * *"))
    assert.strictEqual(yield* Queue.take(times), "2100-01-01T03")
    yield* raised.leave
    yield* (yield* at("02T01", keep(2, "0 4 * * *"))).leave
    yield* at("02T05", keep(2, "0 4 * * *"))
    assert.strictEqual(yield* Queue.take(times), "2100-01-02T04")
  }),

  "gives a standalone run to one runner that takes such runs, unless another has reserved it": Effect.fnUntraced(
    function* ({ create, join, name, statusOf }) {
      const standalone = (key: string) => create(key, { version: standaloneVersion(`${name}:${key}`) })
      let busy = 0
      const onBusy = Effect.sync(() => busy++)
      const reserving = { versions: [], standalone: { id: `${name}:mine`, name, onBusy } }
      const owner = yield* join(reserving)
      const worker = yield* join({ versions: [], standalone: "any" })
      const lookalike = yield* create("lookalike", { version: 2 ** 30 + 1 })
      const mine = yield* standalone("mine")
      const free = yield* standalone("free")
      const [claim, ...others] = yield* worker.admit(9)
      assert.deepStrictEqual(ids([claim!, ...others]), [free])
      assert.strictEqual((yield* owner.next).id, mine)
      assert.strictEqual(busy, 0)
      yield* (yield* join(reserving)).leave
      assert.strictEqual(busy, 1)

      const helper = yield* join({ versions: [], standalone: "any" })
      yield* worker.giveBack(claim!, Duration.hours(1))
      assert.deepStrictEqual(ids(yield* helper.admit(9)), [free])
      yield* owner.leave
      assert.deepStrictEqual(ids(yield* worker.admit(9)), [mine])
      assert.strictEqual(yield* statusOf(lookalike), "Pending")
    },
  ),

  "calls a schedule with its times": Effect.fnUntraced(function* ({ join, name }) {
    const times = yield* Queue.unbounded<number>()
    const cron = Cron.parseUnsafe("* * * * * *", "UTC")
    const began = Date.now()
    yield* join({
      schedules: [
        { name, version: 1, cron, runFor: (time) => Effect.as(Queue.offer(times, time.epochMilliseconds), undefined) },
      ],
    })
    const time = yield* Queue.take(times)
    assert.strictEqual(time % 1000, 0)
    assert.isTrue(began <= time && time <= Date.now())
  }),
}

const onPostgres = Layer.unwrap(
  Effect.map(Effect.flatMap(Server, databaseOn), (url) =>
    Layer.provide(Layer.effect(Runs, makePostgresStore), Database.layer({ url, poolSize: 30 })),
  ),
).pipe(Layer.provide(Server.layer))

const stores: Record<string, Layer.Layer<Runs, unknown>> = {
  "in memory": Layer.sync(Runs, () => makeMemoryStore()),
  "on PostgreSQL": onPostgres,
}

for (const [where, store] of Object.entries(stores)) {
  layer(store, { excludeTestServices: true })(`the store ${where}`, (it) => {
    for (const [index, [title, test]] of Object.entries(tests).entries())
      it.effect(title, () => withLogs(() => Runs.use((store) => test(toolsOf(store, `flow${index}`)))), {
        concurrent: true,
      })
  })
}

describe("a runner that the store in memory loses", () => {
  it.live.each(["before", "after"] as const)("%s a commit writes no more, and its run goes to the next", (crashAt) =>
    Effect.gen(function* () {
      const store = makeMemoryStore(({ entry, runner }, moment) => {
        if (runner === "first" && entry?.seq === 2 && moment === crashAt) store.lose(runner)
      })
      const { create, join } = toolsOf(store, "flow")
      yield* create("a")
      const first = yield* join({ name: "first" })
      const claim = yield* first.next
      const standings = yield* Effect.forEach([1, 2, 3], (seq) => first.write(claim, entry(seq, null)))
      assert.deepStrictEqual(standings, ["owned", "lost", "lost"])
      yield* first.notified
      const second = yield* join()
      assert.lengthOf(yield* second.load(yield* second.next), crashAt === "before" ? 1 : 2)
    }),
  )
})
