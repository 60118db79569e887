// SQL tasks that reach the runs' database with a client, a role or a search_path of their own.
import { assert, layer } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Workflow } from "effect-flows"
import { Durable } from "effect-flows/durable"
import { Database } from "effect-flows/node"
import { Sql } from "effect-flows/tasks"
import { cuttingProxy } from "../support/cuttingProxy.ts"
import { databaseOn } from "../support/postgres.ts"
import { define, deployed, type Deployment, Server, withLogs } from "./support/runners.ts"

const rows = Effect.map(Sql.query("SELECT who FROM shop.ledger"), (all) => all.map((row) => row["who"]))
const pay = Sql.update("INSERT INTO shop.ledger VALUES (current_user)")

interface Tools extends Deployment {
  /** A role that may log in, and write the ledger. */
  readonly role: string
  readonly urlOfRole: string
  readonly logs: ReadonlyArray<string>
}

const withShop = <A, E, R>(test: (tools: Tools) => Effect.Effect<A, E, R>) =>
  withLogs((logs) =>
    deployed(
      Effect.fnUntraced(function* (deployment) {
        const url = new URL(deployment.url)
        const role = `shop_${url.pathname.slice(1)}`
        yield* Sql.update(`DO $$ BEGIN
          CREATE ROLE ${role} LOGIN PASSWORD 'shop';
          CREATE SCHEMA shop AUTHORIZATION ${role} CREATE TABLE ledger (who text);
        END $$`)
        Object.assign(url, { username: role, password: "shop" })
        const dropRole = Sql.update(`DO $$ BEGIN DROP OWNED BY ${role} CASCADE; DROP ROLE ${role}; END $$`)
        const tested = Effect.scoped(test({ ...deployment, role, urlOfRole: url.href, logs }))
        return yield* Effect.ensuring(tested, Effect.orDie(dropRole))
      }),
    ),
  )

/** Pays through a client of its own, loses the answer to the commit, and gives who has paid. */
const payOnce = Effect.fnUntraced(function* ({ runner }: Tools, url: string, setting?: string) {
  const proxy = yield* cuttingProxy(url)
  // With one connection, the setting holds for every statement.
  const client = yield* Layer.build(Layer.fresh(Database.layer({ url: proxy.url, prepare: false, poolSize: 1 })))
  if (setting !== undefined) yield* Effect.provide(Sql.update(setting), client)
  const payment = Effect.provide(Sql.transaction("pay", pay), client)
  const flow = define("pay", () => Workflow.retry(payment, { times: 1 }))
  yield* Effect.andThen(runner([flow]), proxy.loseReplyTo("COMMIT"))
  assert.strictEqual(yield* Durable.run(flow, "a"), 1)
  assert.isTrue(proxy.hasStruck())
  return yield* rows
})

layer(Server.layer, { excludeTestServices: true, concurrent: true })("a SQL task with a client of its own", (it) => {
  it.effect("runs once although its search_path leads to other tables of our names", () =>
    withShop(
      Effect.fnUntraced(function* (tools) {
        yield* Sql.update("CREATE TABLE shop.effect_flows_runs (LIKE effect_flows_runs)")
        assert.lengthOf(yield* payOnce(tools, tools.url, "SET search_path = shop"), 1)
      }),
    ),
  )

  it.effect("runs once although a standby answers until its transaction has written", () =>
    withShop(
      Effect.fnUntraced(function* (tools) {
        // These stand in for a proxy, before the server's own functions.
        yield* Sql.update(`CREATE FUNCTION shop.pg_is_in_recovery() RETURNS boolean
          LANGUAGE sql AS 'SELECT txid_current_if_assigned() IS NULL'`)
        yield* Sql.update(`CREATE FUNCTION shop.pg_postmaster_start_time() RETURNS timestamptz LANGUAGE sql
          AS 'SELECT CASE WHEN shop.pg_is_in_recovery() THEN now() ELSE pg_catalog.pg_postmaster_start_time() END'`)
        assert.lengthOf(yield* payOnce(tools, tools.url, "SET search_path = shop, pg_catalog"), 1)
      }),
    ),
  )

  it.effect("runs once, under its own role, if only its login may write our tables", () =>
    withShop(
      Effect.fnUntraced(function* (tools) {
        assert.deepStrictEqual(yield* payOnce(tools, tools.url, `SET ROLE ${tools.role}`), [tools.role])
      }),
    ),
  )

  it.effect("warns once if its login may not write our tables, and runs once after the grant that it names", () =>
    withShop(
      Effect.fnUntraced(function* (tools) {
        const { logs, role, runner, urlOfRole } = tools
        const elsewhere = yield* Effect.flatMap(Server, databaseOn)
        const through = <A, E, R>(url: string, task: Effect.Effect<A, E, R>) =>
          Effect.provide(task, Layer.fresh(Database.layer({ url })))
        const flow = define("denied", () =>
          Workflow.sequence("main", [
            through(elsewhere, Sql.transaction("other", Sql.update("CREATE TABLE other ()"))),
            through(urlOfRole, pay),
            through(urlOfRole, pay),
          ]),
        )
        yield* Effect.andThen(runner([flow]), Durable.run(flow, "a"))
        const warnings = logs.filter((line) => line.includes("may run twice"))
        assert.lengthOf(warnings, 1)
        for (const grant of warnings[0]!.match(/GRANT [^;]+/g)!) yield* Sql.update(grant)
        assert.deepStrictEqual(yield* payOnce(tools, urlOfRole), [role, role, role])
      }),
    ),
  )

  it.effect("warns if row security hides the runs from it", () =>
    withShop(
      Effect.fnUntraced(function* ({ logs, role, runner, urlOfRole }) {
        yield* Sql.update(`GRANT ALL ON ALL TABLES IN SCHEMA public TO ${role}`)
        yield* Sql.update("ALTER TABLE effect_flows_runs ENABLE ROW LEVEL SECURITY")
        const flow = define("hidden", () => Effect.provide(pay, Layer.fresh(Database.layer({ url: urlOfRole }))))
        yield* Effect.andThen(runner([flow]), Durable.run(flow, "a"))
        assert.deepStrictEqual(yield* rows, [role])
        assert.include(logs.join("\n"), "may run twice")
      }),
    ),
  )
})
