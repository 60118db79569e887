// Records a step inside the user's own transaction. That may be on any client, with any role and search_path.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { SqlClient } from "effect/sql/SqlClient"
import { engineOf } from "../../tasks/sql/engine.ts"
import { explained } from "../../tasks/sql/transaction.ts"
import type { AppendInside, Journal } from "../store/journal.ts"
import type { Query } from "./connections.ts"
import { appendSqlIn, entryRow, type Held, standingOf } from "./journal.ts"
import { persist } from "./repeat.ts"

/** Tells databases apart, also from their copies and standbys, and takes no privilege. A restart changes it. */
const databaseSql = `(SELECT oid || ' ' || extract(epoch FROM pg_postmaster_start_time())
  FROM pg_database WHERE datname = current_database()) AS database`

/** Where the runner finds its tables. `schema` is quoted. */
type Home = Record<"database" | "role" | "schema" | "schemaId" | "runsId" | "stepsId", string>

// It has the form of a write, so that no proxy sends it to a standby.
const homeSql = `
  WITH nothing AS (UPDATE effect_flows_runners SET name = name WHERE false)
  SELECT ${databaseSql}, current_user::text AS role, relnamespace::regnamespace::text AS schema,
    relnamespace::text AS "schemaId", oid::text AS "runsId", 'effect_flows_steps'::regclass::oid::text AS "stepsId"
  FROM pg_class WHERE oid = 'effect_flows_runs'::regclass`

const mayAll = (table: string, privileges: ReadonlyArray<string>) =>
  privileges.map((privilege) => `has_table_privilege(roles.oid, ${table}::text::oid, '${privilege}')`).join(" AND ")

interface Access {
  readonly database: string
  /** A standby that has the runner's tables has answered. A proxy may send the client's writes to the runner's database. */
  readonly isStandby: boolean
  /** Quoted. */
  readonly role: string
  /** A role that the client can take, and that may write the record. */
  readonly writer: string | null
}

// $1 the runner's role, $2 the schema, $3 the runs, $4 the steps
const accessSql = `
  SELECT ${databaseSql}, quote_ident(current_user) AS role,
  pg_is_in_recovery() AND EXISTS (SELECT FROM pg_class WHERE oid = $3::text::oid AND relname = 'effect_flows_runs') AS "isStandby", (
    SELECT rolname::text FROM pg_roles AS roles
    WHERE rolname IN (current_user, session_user, $1::text)
      AND pg_has_role(session_user, roles.oid, CASE WHEN current_setting('server_version_num')::int < 160000 THEN 'MEMBER' ELSE 'SET' END)
      AND has_schema_privilege(roles.oid, $2::text::oid, 'USAGE')
      AND ${mayAll("$3", ["SELECT", "UPDATE"])} AND ${mayAll("$4", ["SELECT", "INSERT", "UPDATE"])}
      AND (rolname = $1::text OR rolsuper OR rolbypassrls
        OR NOT EXISTS (SELECT FROM pg_class WHERE oid IN ($3::text::oid, $4::text::oid) AND relrowsecurity))
    ORDER BY rolname <> current_user LIMIT 1
  ) AS writer`

// From here on the transaction keeps other runners from the run, so the server must end it if this one freezes.
const stateSql = `SELECT current_user::text AS role, current_setting('role') AS setting,
  txid_current_if_assigned() IS NOT NULL AS "hasWritten", set_config('idle_in_transaction_session_timeout', '10s', true)`

const setRoleSql = `SELECT set_config('role', $1, true)`

/** How long it is remembered that a client cannot record, in milliseconds. Its role may be granted what it lacks. */
const refusalLasts = 60_000

const run = <Row extends object>(client: SqlClient, text: string, ...params: ReadonlyArray<string>) =>
  Effect.withTracerEnabled(explained(client.unsafe<Row>(text, params).withoutTransform), false)

const warning = ({ schema }: Home, role: string) =>
  `SQL tasks under the role ${role} may run twice after a crash: they are on the runs' database, but cannot write their records inside their transactions. See that no row security hides those tables from the role, and run: GRANT USAGE ON SCHEMA ${schema} TO ${role}; GRANT SELECT, UPDATE ON ${schema}.effect_flows_runs TO ${role}; GRANT SELECT, INSERT, UPDATE ON ${schema}.effect_flows_steps TO ${role};`

/** `query` is the runner's own way to the database, and `owner` gives its id. */
export const makeInside = (query: Query, deadline: number, owner: () => string): NonNullable<Journal["inside"]> => {
  const known = new WeakMap<SqlClient, { readonly append: AppendInside | undefined; readonly until: number }>()
  const warnedOf = new Set<string>()

  const readHome = Effect.map(persist(query<Home>(homeSql), deadline), ([home]) => home!)

  /** The server may have restarted since `home` was read. */
  const isHome = (database: string, home: Home) =>
    database === home.database ? Effect.succeed(true) : Effect.map(readHome, (now) => database === now.database)

  const appendWith = (client: SqlClient, home: Home, writer: string, isConfirmed: boolean): AppendInside => {
    const appendSql = appendSqlIn(`${home.schema}.`)
    return Effect.fnUntraced(function* (claim, entry) {
      const [state] = yield* run<{ role: string; setting: string; hasWritten: boolean }>(client, stateSql)
      // It may be read-only, and does no harm if it runs again.
      if (!state!.hasWritten) return "unneeded"
      if (!isConfirmed) {
        // A transaction that has written is on the primary.
        const [primary] = yield* run<{ database: string }>(client, `SELECT ${databaseSql}`)
        isConfirmed = yield* isHome(primary!.database, home)
        if (!isConfirmed) {
          known.set(client, { append: undefined, until: (yield* Clock.currentTimeMillis) + refusalLasts })
          return "unneeded"
        }
      }
      const changesRole = state!.role !== writer
      if (changesRole) yield* run(client, setRoleSql, writer)
      const rows = JSON.stringify([entryRow(claim, entry)])
      const [held] = yield* run<Held>(client, appendSql, JSON.stringify([claim.id]), rows, owner())
      // For deferred triggers, which run at the commit.
      if (changesRole) yield* run(client, setRoleSql, state!.setting)
      return standingOf(held?.epoch === claim.epoch ? held : undefined)
    })
  }

  const probe = Effect.fnUntraced(function* (client: SqlClient) {
    const home = yield* readHome
    const [access] = yield* run<Access>(client, accessSql, home.role, home.schemaId, home.runsId, home.stepsId)
    const { database, isStandby, role, writer } = access!
    if (!isStandby && !(yield* isHome(database, home))) return undefined
    if (writer !== null) return appendWith(client, home, writer, !isStandby)
    if (!warnedOf.has(role)) {
      warnedOf.add(role)
      yield* Effect.logWarning(warning(home, role))
    }
    return undefined
  })

  return (client) =>
    Effect.flatMap(Clock.currentTimeMillis, (now) => {
      const answer = known.get(client)
      if (answer !== undefined && now < answer.until) return Effect.succeed(answer.append)
      if (engineOf(client) !== "postgres") return Effect.undefined
      return Effect.map(probe(client), (append) => {
        known.set(client, { append, until: append === undefined ? now + refusalLasts : Infinity })
        return append
      })
    })
}
