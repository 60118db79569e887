// Opens the database that the environment names, and holds it until it is killed. With an argument, that driver is missing.
import { registerHooks } from "node:module"
import * as Effect from "effect/Effect"

const missing = process.argv[2]
registerHooks({
  resolve: (specifier, context, next) =>
    next(missing && specifier.startsWith(`${missing}/`) ? "./missing.js" : specifier, context),
})
const Database = await import("../../src/node/Database.ts")

await Effect.sync(() => console.log("open")).pipe(
  Effect.andThen(Effect.sleep("5 minutes")),
  Effect.provide(Database.layer()),
  Effect.catch((error) => Effect.sync(() => console.log(error.message))),
  Effect.runPromise,
)
