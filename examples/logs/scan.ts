import { Effect, Option, Schema } from "effect"
import { Workflow } from "effect-flows"
import { Files, Http } from "effect-flows/tasks"

const Entry = Schema.Struct({ level: Schema.Literals(["info", "warn", "error"]), message: Schema.String })
const parse = Schema.decodeUnknownOption(Schema.fromJsonString(Entry))

/** Counts a log's entries by level, raises an alert for each error, and keeps the lines that it cannot read. */
export const scan = Effect.fnUntraced(function* (files: { log: string; unreadable: string }, alerts: string) {
  const counts = { info: 0, warn: 0, error: 0, unreadable: 0 }

  const handle = Effect.fnUntraced(function* (text: string, index: number) {
    const [entry, line] = [Option.getOrUndefined(parse(text)), index + 1]
    counts[entry?.level ?? "unreadable"]++
    if (entry === undefined) {
      yield* Files.write(files.unreadable, `${line}: ${text}\n`, { append: true })
    } else if (entry.level === "error") {
      // A PUT to the line's own URL is safe to repeat.
      yield* Http.put(`${alerts}/alerts/${line}`, { json: entry.message, retry: Http.retryTransient() })
    }
  })

  // The file is read only as fast as lines are handled, and `discard` keeps no results, so its size does not matter.
  yield* Workflow.forEach("lines", Files.lines(files.log), handle, { concurrency: 8, discard: true })
  return counts
})
