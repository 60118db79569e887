import { assert, layer } from "@effect/vitest"
import { Effect, Exit, Logger, Schema } from "effect"
import { Workflow, WorkflowContext } from "effect-flows"
import { Registry } from "effect-flows/definitions"
import { Durable } from "effect-flows/durable"
import { Sql } from "effect-flows/tasks"
import { deployed, eventually, Server } from "../durable/support/runners.ts"
import { Probe } from "../durable/support/scenarios.ts"
import { build, contextAfter, execute, flow } from "./support.ts"

const steps = `
  - set: { seen: [] }
  - { transaction: [{ sql: SELECT 2 AS n, as: rows }, { use: act, with: "in transaction" }] }
  - saga:
      - forEach: [a, b]
        steps:
          - { use: act, with: "\${item}", as: id, compensate: { use: act, with: "undo \${item} \${id}" } }
          - set: { seen: "\${seen + [id]}" }
      - forEach: \${seen}
        concurrency: 2
        as: results
        steps:
          - set: { mine: "\${item + string(rows[0].n)}" }
          - { use: act, with: "\${mine}", compensate: { use: act, with: "undo \${mine}" } }
      - delay: \${rows[0].n}ms
      - log: \${missing}
    fallback: { use: act, with: "\${error.tag} \${error.reason}" }
  - { if: "\${results.size() == 2}", then: { use: act, with: done }, as: last }`

layer(Server.layer, { excludeTestServices: true })("a definition on PostgreSQL", (it) => {
  it.effect("binds its values, and commits a transaction's rows and context together or not at all", () =>
    deployed(() =>
      Effect.gen(function* () {
        const options = { allow: ["sql" as const], context: { name: "'); DROP TABLE t; --" } }
        const steps = `
  - sql: CREATE TABLE t (id bigint PRIMARY KEY, name text)
  - transaction:
      - { sql: { update: "INSERT INTO t VALUES ($1, $2)", params: [9007199254740993, "\${name}"] }, as: count }
      - sql: { batch: "INSERT INTO t VALUES ($1, '\\\\\${x}')", params: "\${[[1]]}" }
    isolation: serializable
  - { sql: "SELECT id::text, name FROM t ORDER BY id", as: rows }`
        assert.deepInclude(yield* contextAfter(steps, options), {
          count: 1,
          rows: [
            { id: "1", name: "${x}" },
            { id: "9007199254740993", name: options.context.name },
          ],
        })
        const failed = yield* execute(
          " [transaction: [{ sql: { update: DELETE FROM t }, as: gone }, sql: SELECT 1/0]]",
          options,
        )
        assert.strictEqual(failed.status, "Failed")
        assert.notProperty(failed.context, "gone")
        assert.lengthOf(yield* Sql.query("SELECT 1 FROM t"), 2)
      }),
    ),
  )

  it.effect("ends as it does in memory after a crash at any step boundary", () =>
    deployed(({ runner }) =>
      Effect.gen(function* () {
        const workflowFor = (probe: Probe) => {
          const registry = Registry.make({ act: (label: string) => probe.act(label, Effect.succeed(`${label}!`)) })
          const built = build(flow(steps), { registry, allow: ["sql"] })
          return Effect.map(built, (workflow) => Effect.andThen(workflow, WorkflowContext.snapshot))
        }
        const reference = new Probe()
        const expected = yield* Workflow.execute(yield* workflowFor(reference))
        assert.includeMembers(reference.effects, ["undo a a!", "undo b!2", "TemplateError Missing", "done"])

        const probes = Array.from({ length: reference.boundaries }, (_, index) => new Probe(index + 1))
        const workflows = yield* Effect.forEach(probes, workflowFor)
        const durable = Durable.make({
          name: "definition",
          version: 1,
          input: Schema.Int,
          idempotencyKey: String,
          workflow: (index) => workflows[index]!,
        })
        const crash = yield* runner([durable])
        const ids = yield* Effect.forEach(probes, (_, index) => Durable.start(durable, index))
        yield* eventually(() => probes.every((probe) => probe.hasCrashed))
        yield* crash
        for (const probe of probes) probe.crashAt = Infinity
        yield* runner([durable])

        for (const [index, probe] of probes.entries()) {
          const at = `after a crash at boundary ${index + 1}`
          assert.deepStrictEqual<unknown>(
            yield* Effect.exit(Durable.await(durable, ids[index]!)),
            Exit.succeed(expected.context),
            at,
          )
          assert.sameMembers(probe.effects, reference.effects, at)
          assert.isAtMost(probe.entered.length, reference.entered.length + 2, at)
        }
      }),
    ).pipe(Effect.provide(Logger.layer([]))),
  )
})
