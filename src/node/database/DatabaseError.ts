import * as Schema from "effect/Schema"

/** The database could not be opened. */
export class DatabaseError extends Schema.TaggedError<DatabaseError>()("DatabaseError", {
  reason: Schema.Literals(["InvalidUrl", "MissingDriver", "DirectoryInUse", "InvalidDirectory"]),
  message: Schema.String,
}) {}
