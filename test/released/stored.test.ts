// Opens what release 0.1.0 stored. Only through the entry points and the command, so that the insides are free to change.
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { DateTime, Effect } from "effect"
import { CircuitBreaker, Workflow } from "effect-flows"
import { DefinitionStore, Registry } from "effect-flows/definitions"
import { Durable, Runs } from "effect-flows/durable"
import { Database } from "effect-flows/node"
import { SqlClient } from "effect/sql"
import { assert, describe, it } from "vitest"
import { exited, jsonOf, sharedServer, workspace } from "../cli/support.ts"
import { breakers, limiters, longKey } from "./fixtures/shared.ts"
import { bundled } from "../support/bundles.ts"

const newDatabase = sharedServer()
const fixture = (name: string) => join(import.meta.dirname, "fixtures", name)

/** A new database with what a dump holds, and the way to run an effect on it. */
const restore = async (dump: string, ...afterwards: ReadonlyArray<string>) => {
  const settings = await newDatabase()
  const use = <A, E>(effect: Effect.Effect<A, E, SqlClient.SqlClient>) =>
    Effect.runPromise(Effect.provide(effect, Database.layer({ url: settings.DATABASE_URL })))
  const statements = [...readFileSync(fixture(dump), "utf8").split(";\n\n"), ...afterwards]
  await use(SqlClient.SqlClient.use((sql) => Effect.forEach(statements, (statement) => sql.unsafe(statement))))
  return { settings, use }
}

it("stored definitions are read whole, run, and take new versions", async () => {
  const ran: Array<string> = []
  const step = (name: string) => Effect.sync(() => void ran.push(name))
  const registry = Registry.make({ account: step("account"), welcome: step("welcome") })
  const contextAfter = (name: string, version?: number) =>
    Workflow.execute(DefinitionStore.run(name, { registry, version }), { context: { amount: 7, who: "Ada" } }).pipe(
      Effect.map(({ context }) => context),
    )
  const check = Effect.gen(function* () {
    assert.deepStrictEqual(
      (yield* DefinitionStore.list).map(({ description, kind, name, version }) => [name, kind, version, description]),
      [
        ["greet", "definition", 1, null],
        ["notify", "rows", null, "Tells the customer"],
        ["onboard", "rows", null, null],
        ["price", "definition", 2, "With a welcome"],
      ],
    )
    assert.containSubset(yield* DefinitionStore.get("notify"), {
      isParallel: true,
      failFast: true,
      shareContext: false,
      steps: [
        { name: "email", instanceName: "welcome", description: `It's "größe" \\ €` },
        { name: "text", instanceName: "welcome", description: null },
      ],
    })
    assert.include(yield* DefinitionStore.get("price", { version: 1 }), {
      format: "yaml",
      text: '# The first price\nname: price\nsteps:\n  - set: { total: "${amount * 2}" }\n',
    })
    assert.deepStrictEqual(
      (yield* DefinitionStore.versions("price")).map(({ savedAt }) => DateTime.formatIso(savedAt)),
      ["2024-01-01T00:00:06.549Z", "2024-01-01T00:00:06.574Z"],
    )

    assert.include(yield* contextAfter("greet"), { greeting: "Grüß dich, Ada" })
    assert.include(yield* contextAfter("price", 1), { total: 14 })
    assert.include(yield* contextAfter("price"), { total: 21 })
    assert.deepStrictEqual(ran, ["account", "welcome", "welcome"])

    const next = yield* DefinitionStore.saveDefinition({ name: "price", steps: [{ set: { total: 0 } }] })
    assert.strictEqual(next.version, 3)
    yield* DefinitionStore.save({ name: "new", steps: [{ instanceName: "account" }] })
    assert.lengthOf(yield* DefinitionStore.steps("new"), 1)
  })
  const { use } = await restore("definitions.sql")
  await use(Effect.provide(check, DefinitionStore.layer))
})

describe("shared state", () => {
  it("limiters keep what was spent and paused, and go on counting", async () => {
    const check = Effect.gen(function* () {
      for (const [algorithm, limiter] of Object.entries(yield* limiters)) {
        const left = Effect.forEach(["", "spent", longKey, "paused", "new"], (key) => limiter.available({ key }))
        const isSpaced = algorithm === "leakyBucket"
        assert.deepStrictEqual(yield* left, isSpaced ? [0, 0, 0, 0, 1] : [3, 0, 4, 0, 5], algorithm)
        assert.strictEqual(yield* limiter.keyCount, 4)
        const granted = yield* Effect.replicateEffect(limiter.tryAcquire(), 4)
        assert.deepStrictEqual(granted, [!isSpaced, !isSpaced, !isSpaced, false], algorithm)
      }
    })
    await (await restore("shared.sql")).use(check)
  })

  it("breakers keep their states and their recent failures", async () => {
    const check = Effect.gen(function* () {
      const { brief, consecutive, rate } = yield* breakers
      const stateOf = (breaker: typeof brief, key: string) => Effect.map(breaker.state({ key }), ({ _tag }) => _tag)
      const refusal = yield* Effect.flip(CircuitBreaker.protect(Effect.void, consecutive, { key: "open" }))
      assert.instanceOf(refusal, CircuitBreaker.CircuitOpen)

      const oneFailureFromOpen = [[consecutive, "failing"] as const, [rate, ""] as const]
      for (const [breaker, key] of oneFailureFromOpen) {
        assert.strictEqual(yield* stateOf(breaker, key), "Closed")
        yield* Effect.flip(CircuitBreaker.protect(Effect.fail("down"), breaker, { key }))
        assert.strictEqual(yield* stateOf(breaker, key), "Open")
      }
      for (const [key, stored] of Object.entries({ due: "Open", probing: "HalfOpen" })) {
        assert.strictEqual(yield* stateOf(brief, key), stored)
        yield* CircuitBreaker.protect(Effect.void, brief, { key })
        assert.strictEqual(yield* stateOf(brief, key), "Closed")
      }
    })
    // A circuit is forgotten after an hour without use, and the dump is older.
    const asIfJustUsed =
      "UPDATE effect_flows_shared SET expires_at = now() + interval '1 hour' WHERE expires_at < now()"
    await (await restore("shared.sql", asIfJustUsed)).use(check)
  })
})

describe("durable runs of a file, which is gone", () => {
  const registry = ["--registry", bundled(fixture("registry.ts"))]
  const resume = (id: string) => ["run", "order.yaml", "--durable", "--id", id, "--json", ...registry]
  const input = { items: ["a", "b"], total: 21 }
  const context = { ...input, currency: "EUR", held: "hold b", receipt: "charge 42 EUR" }

  it("the command shows them, prints the ends that they had, and resumes one", async () => {
    const { read, run } = workspace({}, (await restore("fileRuns.sql")).settings)
    const shown = jsonOf(await run("runs", "show", "waiting", "--json"), 0)
    assert.deepNestedInclude(shown, { input: { ...input, mode: "ask" }, "waitingFor[0].signal.name": "approval" })
    assert.match(String(shown["definition"]), /^name: order\n.*ship \$\{receipt\}" \} \}\n$/s)

    assert.deepInclude(jsonOf(await run(...resume("finished")), 0), {
      status: "Success",
      context: { ...context, mode: "direct", direct: true },
    })
    assert.deepNestedInclude(jsonOf(await run(...resume("failed")), 1), {
      status: "Failed",
      context: { ...context, mode: "fail" },
      failedStep: "order/pay/pause/read",
      "error.tag": "FileError",
      "error.message": "Cannot read stock: it does not exist",
    })
    assert.deepNestedInclude(jsonOf(await run(...resume("incomplete")), 1), {
      context: { ...context, mode: "incomplete" },
      "error.tag": "RollbackIncomplete",
    })
    assert.deepInclude(jsonOf(await run(...resume("answered")), 0), {
      status: "Success",
      context: { ...context, mode: "ask", answer: { by: "Bo" } },
    })
    assert.strictEqual(read("calls"), "ship charge 42 EUR | answered:order/pay/ship\n")
  }, 180_000)

  it("a worker takes each to its right end, under the keys that it had, and repeats no call", async () => {
    const { settings, use } = await restore("fileRuns.sql")
    const { read, start } = workspace({ stock: "", desk: "" }, settings)
    const worker = start("worker", ...registry)
    await worker.says("Working on")
    const steer = Effect.gen(function* () {
      const endsAs = Effect.fnUntraced(function* (ends: Record<string, Runs.Status>) {
        for (const [id, status] of Object.entries(ends)) assert.strictEqual((yield* Runs.await(id)).status, status, id)
      })
      // Nothing wakes these but what the release stored.
      yield* endsAs({ asleep: "Success", answered: "Success", cancelling: "Cancelled" })
      yield* endsAs({ killed: "Success", retrying: "Success" })
      yield* Runs.signal("waiting", "approval", { by: "Ada" })
      yield* Runs.retry("failed")
      yield* endsAs({ waiting: "Success", failed: "Success", incomplete: "RollbackIncomplete" })
      yield* Runs.retry("incomplete")
      yield* endsAs({ incomplete: "Failed" })
    })
    await use(Effect.provide(steer, Durable.layerClient))
    exited(await worker.stop("SIGTERM"), 143)

    assert.sameMembers(read("calls").trim().split("\n"), [
      ...["asleep", "answered", "killed", "retrying", "waiting"].map(
        (id) => `ship charge 42 EUR | ${id}:order/pay/ship`,
      ),
      "refund charge 42 EUR | cancelling:order/pay/charge@undo/compensate/call",
      "free b | cancelling:order/pay/reserve[1]/hold@undo/call",
      "free a | cancelling:order/pay/reserve[0]/hold@undo/call",
      "refund charge 42 EUR | incomplete:order/pay/charge@undo/compensate/call",
      "hold a | failed:order/pay/reserve[0]/hold@restart1",
      "hold b | failed:order/pay/reserve[1]/hold@restart1",
      "charge 42 EUR | failed:order/pay/charge@restart1",
      "ship charge 42 EUR | failed:order/pay/ship@restart1",
    ])
  }, 180_000)
})
