// A Promise-based HTTP service runs a saga for each request, and rolls it back when the client goes away.
import { Effect } from "effect"
import { startBoxOffice } from "./boxOffice.ts"
import { demo } from "./demo.ts"

const program = Effect.flatMap(startBoxOffice, (boxOffice) => Effect.promise(() => demo(boxOffice, console.log)))

await Effect.runPromise(Effect.scoped(program))
