// Events start runs, and a listener, traces and metrics watch them.
import { Console, Effect, Schedule, Stream } from "effect"
import type { ShopEvent } from "./handlers.ts"
import { consume, dashboard } from "./monitor.ts"

// Any Stream will do: a queue, a topic, a change feed.
const events = Stream.fromArray<ShopEvent>([
  { id: "event-1", type: "UserSignedUp", email: "first@shop.example" },
  { id: "event-2", type: "OrderPlaced", total: 40 },
  { id: "event-3", type: "UserSignedUp", email: "second@busy.example" },
  { id: "event-4", type: "OrderPlaced", total: 2500 },
  { id: "event-5", type: "OrderPlaced", total: 15 },
]).pipe(Stream.schedule(Schedule.spaced("15 millis")))

await Effect.runPromise(consume(events).pipe(Effect.andThen(dashboard), Effect.flatMap(Console.table)))
