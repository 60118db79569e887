import { Effect, Layer } from "effect"
import { Database } from "effect-flows/node"
import { freshDatabase } from "./postgres.ts"

/** A client of a new, empty database. It is ready far sooner than an embedded one. */
export const onFreshDatabase = Layer.unwrap(Effect.map(freshDatabase, (url) => Database.layer({ url })))
