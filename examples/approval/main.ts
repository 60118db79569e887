// Runs on DATABASE_URL, or else on an embedded database. Pass "reject" to see the rollback.
import { Effect } from "effect"
import { Database } from "effect-flows/node"
import { story } from "./story.ts"

await Effect.runPromise(Effect.provide(story(process.argv[2] !== "reject"), Database.layer()))
