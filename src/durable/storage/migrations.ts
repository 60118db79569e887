import * as Effect from "effect/Effect"
import { NewerFormat } from "../errors.ts"
import { createEngineTables } from "./cluster.ts"
import type { Database } from "./database.ts"

/** The statements that lead to each format from the one before. Released entries never change. */
const formats: ReadonlyArray<ReadonlyArray<string>> = [
  [
    `CREATE TABLE effect_flows_runs (
      id text COLLATE "C" PRIMARY KEY,
      number bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
      name text NOT NULL,
      version integer NOT NULL,
      shard text NOT NULL,
      input text NOT NULL,
      status text NOT NULL DEFAULT 'Pending',
      epoch integer NOT NULL DEFAULT 0,
      cancel boolean NOT NULL DEFAULT false,
      waiting text,
      outcome text,
      retry text,
      restarts text NOT NULL DEFAULT '[]',
      created_at timestamptz NOT NULL,
      ended_at timestamptz
    )`,
    `CREATE INDEX ON effect_flows_runs (status, number)`,
    `CREATE TABLE effect_flows_steps (
      run_id text COLLATE "C" NOT NULL,
      seq integer NOT NULL,
      turn integer,
      kind text NOT NULL,
      step text NOT NULL,
      data text NOT NULL,
      started_at timestamptz NOT NULL,
      ended_at timestamptz NOT NULL,
      PRIMARY KEY (run_id, seq)
    )`,
    `CREATE TABLE effect_flows_signals (
      run_id text COLLATE "C" NOT NULL,
      number bigint GENERATED ALWAYS AS IDENTITY,
      name text NOT NULL,
      key text NOT NULL,
      value text NOT NULL,
      sent_at timestamptz NOT NULL,
      PRIMARY KEY (run_id, number)
    )`,
    `CREATE SEQUENCE effect_flows_wake_ids`,
  ],
]

/** Brings the tables up to date, in one transaction. Any number of processes may try at once. */
export const migrate = Effect.fnUntraced(
  function* ({ query }: Database) {
    yield* query(`SELECT pg_advisory_xact_lock(hashtext('effect_flows_format'))::text`)
    const [table] = yield* query<{ found: boolean }>(`SELECT to_regclass('effect_flows_format') IS NOT NULL AS found`)
    if (!table!.found) {
      yield* query(`CREATE TABLE effect_flows_format (version integer NOT NULL)`)
      yield* query(`INSERT INTO effect_flows_format VALUES (0)`)
    }
    const [format] = yield* query<{ version: number }>(`SELECT version FROM effect_flows_format`)
    const found = format!.version
    if (found > formats.length) return yield* new NewerFormat({ found, supported: formats.length })
    if (found === formats.length) return
    for (const statement of formats.slice(found).flat()) yield* query(statement)
    yield* createEngineTables
    yield* query(`UPDATE effect_flows_format SET version = $1`, formats.length)
  },
  (effect, database) => database.transaction(effect),
)
