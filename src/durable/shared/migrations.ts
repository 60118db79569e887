import * as Effect from "effect/Effect"
import { NewerFormat } from "../errors.ts"
import type { Database } from "../storage/database.ts"

/** The statements that lead to each format from the one before. The JSON in `state` is part of the format. */
const formats: ReadonlyArray<ReadonlyArray<string>> = [
  [
    `CREATE TABLE effect_flows_shared (
      owner text COLLATE "C" NOT NULL,
      key text COLLATE "C" NOT NULL,
      revision text NOT NULL,
      state text NOT NULL,
      expires_at timestamptz NOT NULL,
      PRIMARY KEY (owner, key)
    )`,
    `CREATE INDEX ON effect_flows_shared (expires_at)`,
  ],
]

/** Brings the table up to date. It has a format of its own, so that sharing a limit needs none of the tables of runs. */
export const migrate = Effect.fnUntraced(
  function* ({ query }: Database) {
    yield* query(`SELECT pg_advisory_xact_lock(hashtext('effect_flows_shared_format'))::text`)
    const [table] = yield* query<{ found: boolean }>(
      `SELECT to_regclass('effect_flows_shared_format') IS NOT NULL AS found`,
    )
    if (!table!.found) {
      yield* query(`CREATE TABLE effect_flows_shared_format (version integer NOT NULL)`)
      yield* query(`INSERT INTO effect_flows_shared_format VALUES (0)`)
    }
    const [format] = yield* query<{ version: number }>(`SELECT version FROM effect_flows_shared_format`)
    const found = format!.version
    if (found > formats.length) return yield* new NewerFormat({ found, supported: formats.length })
    if (found === formats.length) return
    for (const statement of formats.slice(found).flat()) yield* query(statement)
    yield* query(`UPDATE effect_flows_shared_format SET version = $1`, formats.length)
  },
  (effect, database) => database.transaction(effect),
)
