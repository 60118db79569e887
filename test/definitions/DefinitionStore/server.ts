import { assert, type Vitest } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Workflow } from "effect-flows"
import { DefinitionStore, Registry } from "effect-flows/definitions"
import { Durable, Runs, Signal } from "effect-flows/durable"
import { Database } from "effect-flows/node"
import { Sql } from "effect-flows/tasks"
import { define, deployed, reaches, Server } from "../../durable/support/runners.ts"
import { databaseOn } from "../../support/postgres.ts"
import { letters, refused, saveRows, saveText, sql, succeeds } from "./support.ts"

const onNewDatabase = <A, E, R>(test: (url: string) => Effect.Effect<A, E, R>) =>
  Effect.flatMap(Server.use(databaseOn), (url) =>
    Effect.provide(test(url), Layer.provideMerge(DefinitionStore.layer, Database.layer({ url }))),
  )

export const server = (it: Vitest.MethodsNonLive<Server>) => {
  it.effect("never builds from half of an edit", () =>
    onNewDatabase(
      Effect.fnUntraced(function* () {
        const { ran, registry } = letters()
        yield* Effect.all([saveRows("top", "a", "middle"), saveRows("middle", "inner"), saveRows("inner", "a")])
        const flip = "UPDATE workflow_steps SET instance_name = translate(instance_name, 'ab', 'ba') WHERE name = 'a'"
        const seen = new Set<string>()
        const look = Effect.map(succeeds(DefinitionStore.run("top", { registry })), () =>
          seen.add(ran.splice(0).join("")),
        )
        let looks = 0
        const looking = Effect.repeat(look, { until: () => ++looks >= 40 && seen.size > 1 })
        yield* Effect.raceFirst(looking, Effect.forever(sql(flip)))
        assert.sameMembers([...seen], ["aa", "bb"])
      }),
    ),
  )

  it.effect("tells an outage from a missing workflow, and recovers", () =>
    onNewDatabase(
      Effect.fnUntraced(function* (url) {
        const name = new URL(url).pathname.slice(1)
        const admin = Layer.fresh(Database.layer({ url: yield* Server }))
        const allow = (isOpen: boolean) => `ALTER DATABASE ${name} ALLOW_CONNECTIONS ${isOpen}`
        const cut = `SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE datname = '${name}'`
        yield* saveRows("flow", "a")
        yield* Effect.provide(sql(allow(false), cut), admin)
        const calls = [DefinitionStore.build("flow", letters()), DefinitionStore.exists("flow"), saveRows("flow", "b")]
        for (const call of calls)
          yield* refused<unknown, DefinitionStore.BuildError, DefinitionStore.DefinitionStore>(
            call,
            "StorageError",
            /The store failed/,
          )
        yield* Effect.provide(sql(allow(true)), admin)
        yield* succeeds(DefinitionStore.run("flow", letters()))
      }),
    ),
  )

  it.effect("ends a paused durable run on the versions that it began with, after edits and a restart", () =>
    deployed(({ runner }) =>
      Effect.gen(function* () {
        const Go = Signal.make("go", Schema.Boolean)
        const { ran, registry: base } = letters()
        const options = { registry: Registry.add(base, "wait", Signal.wait(Go)), allow: ["sql"] } as const
        const stored = () =>
          Workflow.through(DefinitionStore.run("flow", options), Effect.provide(DefinitionStore.layer))
        const flow = define("stored", stored)
        const version = (first: string, number: number) =>
          saveText(
            `name: flow\nsteps: [use: ${first}, use: wait, use: inner, sql: SELECT ${number} AS version]`,
            options,
          )

        yield* Sql.transaction("first", Effect.all([saveRows("inner", "b"), version("a", 1)]))
        const crash = yield* runner([flow])
        const old = yield* Durable.start(flow, "old")
        yield* reaches(old, "Waiting")
        yield* crash
        yield* Sql.transaction("second", Effect.all([saveRows("inner", "c", "a"), version("c", 2)]))
        yield* runner([flow])

        yield* Runs.signal(old, "go", true)
        assert.deepStrictEqual((yield* Durable.await(flow, old)).at(-1), [{ version: 1 }])
        assert.strictEqual(ran.splice(0).join(""), "ab")
        const fresh = yield* Durable.start(flow, "new")
        yield* Runs.signal(fresh, "go", true)
        assert.deepStrictEqual((yield* Durable.await(flow, fresh)).at(-1), [{ version: 2 }])
        assert.strictEqual(ran.join(""), "cca")
      }).pipe(Effect.provide(DefinitionStore.layer)),
    ),
  )
}
