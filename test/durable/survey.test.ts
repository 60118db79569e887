// What every store must tell an operator. The words are those of `src/durable/store/survey.ts`.
import { assert, layer } from "@effect/vitest"
import { Cron, Duration, Effect, Exit, Layer, Scope } from "effect"
import { Database } from "effect-flows/node"
import { makePostgresStore } from "../../src/durable/postgres/store.ts"
import { standaloneVersion } from "../../src/durable/record/standalone.ts"
import { Status } from "../../src/durable/record/status.ts"
import type { Claim, Release } from "../../src/durable/store/journal.ts"
import { makeMemoryStore } from "../../src/durable/store/memory/store.ts"
import { cronText } from "../../src/durable/store/schedules.ts"
import type { Load, Member } from "../../src/durable/store/session.ts"
import { type NewRun, Runs, type Store } from "../../src/durable/store/store.ts"
import type { Search } from "../../src/durable/store/survey.ts"
import { databaseOn } from "../support/postgres.ts"
import { eventually, Server } from "./support/runners.ts"

const hour = 3_600_000

/** The tests share one store. Each has a workflow and a runner of its own name, and ids that start with it. */
const toolsOf = (store: Store, name: string) => {
  const { survey } = store
  const create = (key: string, more?: Partial<NewRun>) => {
    const run = { id: `${name}:${key}`, name, version: 1, input: "{}", rules: 2, createdAt: Date.now(), ...more }
    return Effect.as(store.create(run), run.id)
  }
  const join = Effect.fnUntraced(function* (more?: Partial<Member>) {
    const scope = yield* Scope.fork(yield* Effect.scope)
    const member: Member = {
      name,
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
    const take = Effect.fnUntraced(function* (key: string, more?: Partial<NewRun>) {
      yield* create(key, more)
      let claim: Claim | undefined
      yield* session.admit(1, (given) => {
        claim = given
        return { notify: () => {}, leave: Effect.void }
      })
      return claim!
    })
    const leaveAs = (key: string, release: Release) =>
      Effect.flatMap(take(key), (claim) => Effect.as(session.release(claim, release), claim.id))
    return { take, leaveAs, leave: Scope.close(scope, Exit.void) }
  })
  const own = <A extends { readonly name: string }, E>(rows: Effect.Effect<ReadonlyArray<A>, E>) =>
    Effect.map(rows, (all) => all.filter((row) => row.name === name).map((row) => ({ ...row })))
  /** The keys of what a search finds, after checking that the count agrees. */
  const find = Effect.fnUntraced(function* (search: Search) {
    const runs = yield* survey.search({ name, ...search }, 5000)
    assert.strictEqual(yield* survey.count({ name, ...search }), runs.length)
    return runs.map(({ id }) => id.slice(name.length + 1))
  })
  return { store, survey, name, create, join, own, find }
}

const sleeping = (until: number): Release => ({
  status: "Waiting",
  waiting: JSON.stringify([{ path: "nap", until }]),
  wakeAt: until,
})

const tests: Record<string, (tools: ReturnType<typeof toolsOf>) => Effect.Effect<void, unknown, Scope.Scope>> = {
  "finds a part of an id as it is written, with the other filters": Effect.fnUntraced(function* ({
    create,
    find,
    store,
  }) {
    const keys = ["order-123", "order-1234", "50%", "a_b", "axb", "c\\d", "Ünï'"]
    const ids = yield* Effect.forEach(keys, (key, createdAt) => create(key, { createdAt, version: createdAt + 1 }))
    assert.deepStrictEqual(yield* find({ idContains: "123" }), ["order-1234", "order-123"])
    for (const key of ["%", "_", "\\", "ï'"])
      assert.deepStrictEqual(
        yield* find({ idContains: key }),
        keys.filter((each) => each.includes(key)),
      )
    assert.deepStrictEqual(yield* find({ idContains: "ORDER" }), [])
    for (const filter of [{ version: 1 }, { createdBefore: 1 }, { after: yield* store.get(ids[1]!) }])
      assert.deepStrictEqual(yield* find({ idContains: "123", ...filter }), ["order-123"])
    assert.deepStrictEqual(yield* find({ idContains: "123", createdFrom: 1 }), ["order-1234"])
    assert.deepStrictEqual(yield* find({ idContains: "123", statuses: ["Failed"] }), [])
  }),

  "gives the newest of very many matches, and counts no further than asked": Effect.fnUntraced(function* (tools) {
    const { create, name, own, survey } = tools
    const numbers = Array.from({ length: 2100 }, (_, number) => number)
    yield* Effect.forEach(numbers, (createdAt) => create(`many${createdAt}`, { createdAt }), {
      concurrency: "unbounded",
    })
    const found = yield* survey.search({ idContains: `${name}:many` }, 2)
    assert.deepStrictEqual(
      found.map(({ createdAt }) => createdAt),
      [2099, 2098],
    )
    assert.strictEqual(yield* survey.count({ idContains: `${name}:many` }), 2100)
    assert.isAtLeast((yield* own(survey.tally(["Pending"], 100)))[0]!.count, 100)
    assert.strictEqual((yield* own(survey.tally(["Pending"], 2101)))[0]!.count, 2100)
  }),

  "counts by status, and failures by when they stopped": Effect.fnUntraced(function* ({ join, name, own, survey }) {
    const { leaveAs } = yield* join()
    for (const completedAt of [99, 100, 109, 125]) yield* leaveAs(`f${completedAt}`, { status: "Failed", completedAt })
    yield* leaveAs("r", { status: "RollbackIncomplete", completedAt: 120 })
    yield* leaveAs("s", { status: "Success", completedAt: 120 })
    assert.sameDeepMembers(yield* own(survey.tally(Status.literals, Infinity)), [
      { name, status: "Failed", count: 4 },
      { name, status: "RollbackIncomplete", count: 1 },
      { name, status: "Success", count: 1 },
    ])
    assert.sameDeepMembers(yield* own(survey.failures(100, 10)), [
      { name, period: 0, count: 2 },
      { name, period: 2, count: 2 },
    ])
  }),

  "has in its backlog what is new, has an answer or is past its time": Effect.fnUntraced(function* (tools) {
    const { create, find, join, name, own, store, survey } = tools
    const now = Date.now()
    const { leaveAs, take } = yield* join()
    const held = yield* take("held")
    const later = yield* leaveAs("later", sleeping(now + hour))
    const answered = yield* leaveAs("answered", { status: "Waiting", waiting: "[]" })
    const late = yield* leaveAs("late", sleeping(now - hour))
    yield* store.signal(answered, { name: "go", key: "", value: "1", sentAt: now })
    yield* create("new")

    const before = now - hour / 2
    assert.deepStrictEqual(yield* own(survey.backlog(now, before, 10)), [
      { name, count: 3, overdue: 1, oldest: now - hour },
    ])
    assert.deepStrictEqual(yield* find({ dueBefore: before }), ["late"])
    assert.sameMembers(yield* find({ dueBefore: now + hour / 2 }), ["late", "answered", "new"])
    const places = yield* survey.whereabouts([held.id, later, late, "none"], now)
    const rest = { hasRunner: true, crashes: 0 }
    assert.sameDeepMembers(
      places.map((place) => ({ ...place })),
      [
        { id: held.id, isInBacklog: false, dueSince: null, runner: name, ...rest },
        { id: later, isInBacklog: false, dueSince: null, runner: null, ...rest },
        { id: late, isInBacklog: true, dueSince: now - hour, runner: null, ...rest },
      ],
    )
  }),

  "knows the runs that no runner could take": Effect.fnUntraced(function* ({ create, find, join, name, own, survey }) {
    const { leave, leaveAs } = yield* join()
    yield* leaveAs("done", { status: "Success", completedAt: 1 })
    yield* leaveAs("listening", { status: "Waiting", waiting: "[]" })
    yield* create("newer", { version: 2 })
    yield* create("file", { version: standaloneVersion(`${name}:file`) })
    assert.sameMembers(yield* find({ lacksRunner: true }), ["newer", "file"])
    yield* leave
    assert.sameDeepMembers(
      yield* own(survey.unserved(10)),
      [1, 2, null].map((version) => ({ name, version, count: 1 })),
    )
  }),

  "shows a runner with the load of its last heartbeat": Effect.fnUntraced(function* ({ join, own, survey }) {
    let load: Load = { places: 2, placesInUse: 0, runs: 0 }
    const { leave } = yield* join({ load: () => load })
    load = { places: 2, placesInUse: 1, runs: 1, tasks: [["a", "step\0\ud800", 2, 7]] }
    yield* eventually(Effect.map(own(survey.runners), ([runner]) => runner!.load.runs === 1))
    assert.deepInclude((yield* own(survey.runners))[0], { state: "Alive", isOwn: true, load })
    yield* leave
    assert.isEmpty((yield* own(survey.runners)).filter(({ isOwn, state }) => isOwn || state !== "Gone"))
  }),

  "finds attributes and children together with a part of an id": Effect.fnUntraced(function* ({ create, find, name }) {
    for (const [createdAt, order] of [7, "7", 8, [7]].entries())
      yield* create(`run${createdAt}`, {
        createdAt,
        attributes: JSON.stringify({ order, shop: name }),
        parent: createdAt === 0 ? name : undefined,
      })
    const choices = [["order", [7, "7"]]] as const
    assert.deepStrictEqual(yield* find({ choices: [...choices, ["shop", [name]]] }), ["run1", "run0"])
    assert.deepStrictEqual(yield* find({ choices: [["order", [7]]] }), ["run0"])
    assert.deepStrictEqual(yield* find({ choices, idContains: "run1" }), ["run1"])
    assert.deepStrictEqual(yield* find({ parent: name, idContains: "run" }), ["run0"])
  }),

  "keeps those that wait for a slot or a time out of the backlog": Effect.fnUntraced(function* ({
    create,
    join,
    name,
    own,
    survey,
  }) {
    const limits = { concurrency: 1 }
    const { take } = yield* join({ queues: [{ name, version: 1, limits }] })
    yield* take("first", { queueKey: "" })
    for (const createdAt of [5, 6]) yield* create(`next${createdAt}`, { queueKey: "", createdAt })
    yield* create("later", { startAt: Date.now() + hour })
    // The store in memory moves its queues when it is asked for runs.
    yield* Effect.forkScoped(take("last", { queueKey: "" }))
    yield* eventually(Effect.map(own(survey.queues(10)), ([queue]) => queue!.waiting === 3))
    assert.deepStrictEqual(yield* own(survey.queues(10)), [{ name, limits, held: 1, waiting: 3, oldest: 5 }])
    assert.isEmpty(yield* own(survey.backlog(Date.now(), 0, 10)))
  }),

  "has the schedules of live runners": Effect.fnUntraced(function* ({ join, name, own, survey }) {
    const cron = Cron.parseUnsafe("0 0 1 1 *", "UTC")
    const { leave } = yield* join({ schedules: [{ name, version: 1, cron, runFor: () => Effect.undefined }] })
    assert.deepStrictEqual(yield* own(survey.schedules), [
      { name, cron: cronText(cron), nextAt: Cron.next(cron).getTime() },
    ])
    yield* leave
    assert.isEmpty(yield* own(survey.schedules))
  }),

  "gives a claim the trace that its run was started in": Effect.fnUntraced(function* ({ join }) {
    const { take } = yield* join()
    assert.strictEqual((yield* take("a", { trace: "00-abc" })).trace, "00-abc")
    assert.isNull((yield* take("b")).trace)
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
  layer(store, { excludeTestServices: true })(`the survey ${where}`, (it) => {
    for (const [index, [title, test]] of Object.entries(tests).entries())
      it.effect(title, () => Runs.use((store) => test(toolsOf(store, `flow${index}`))), { concurrent: true })
  })
}
