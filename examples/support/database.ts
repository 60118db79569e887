import { ConfigProvider, Layer } from "effect"
import { Database } from "effect-flows/node"

/** The embedded PostgreSQL, in memory. It ignores `DATABASE_URL`, so that an example never writes to a real database. */
export const scratchDatabase = Layer.provide(Database.layer(), ConfigProvider.layer(ConfigProvider.fromUnknown({})))
