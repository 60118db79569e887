/**
 * A `SqlClient` for PostgreSQL, or for the embedded PGlite when there is no server. Both return the same types.
 */
import * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import type { SqlClient } from "effect/sql/SqlClient"
import type { SqlError } from "effect/sql/SqlError"
import * as Check from "../core/internal/options.ts"
import { DatabaseError } from "./database/DatabaseError.ts"
import { pglite } from "./database/pglite.ts"
import { postgres } from "./database/postgres.ts"

export { DatabaseError }

/** Options of `Database.layer`. Each wins over its setting. */
export interface Options {
  /** The server, as `postgres://user:password@host/database`. Default: `DATABASE_URL`, or else PGlite is used. */
  readonly url?: string | Redacted.Redacted | undefined
  /** The most connections to the server. Default: `DATABASE_POOL_SIZE`, or else 10. */
  readonly poolSize?: number | undefined
  /** Where PGlite keeps its data when there is no URL. Default: `DATABASE_DIR`, or else memory. */
  readonly dataDir?: string | undefined
}

type DatabaseLayer = Layer.Layer<SqlClient, DatabaseError | SqlError | Config.ConfigError>

const settings = {
  url: Config.withDefault(Config.Redacted("DATABASE_URL"), undefined),
  poolSize: Config.withDefault(Config.schema(Schema.Int.check(Schema.isGreaterThan(0)), "DATABASE_POOL_SIZE"), 10),
  dataDir: Config.withDefault(Config.String("DATABASE_DIR"), undefined),
}

const choose = Effect.fnUntraced(function* (
  options: Options,
): Effect.fn.Return<DatabaseLayer, DatabaseError | Config.ConfigError> {
  const given = options.url ?? (yield* settings.url)
  if (given === undefined) return pglite(options.dataDir ?? (yield* settings.dataDir))
  const url = typeof given === "string" ? Redacted.make(given) : given
  if (!/^postgres(ql)?:\/\//i.test(Redacted.value(url))) {
    const source = options.url === undefined ? "DATABASE_URL" : 'The "url" option'
    return yield* new DatabaseError({ reason: "InvalidUrl", message: `${source} must start with postgres://` })
  }
  return postgres(url, options.poolSize ?? (yield* settings.poolSize))
})

/**
 * Uses the server at `url`, else the one at `DATABASE_URL`, else PGlite. Only the driver that is used is loaded.
 *
 * @example
 * program.pipe(Effect.provide(Database.layer()))
 */
export const layer = (options: Options = {}): DatabaseLayer => {
  if (options.poolSize !== undefined) Check.integer("Database.layer", "poolSize", options.poolSize, 1)
  if (options.dataDir === "") Check.invalid("Database.layer", "dataDir", "the path of a directory", "")
  return Layer.unwrap(choose(options))
}
