// The other side: an application's log, and an alerting service that turns its first request away.
import { Effect, FileSystem } from "effect"
import { Files } from "effect-flows/tasks"
import { serve } from "../support/server.ts"

const lineAt = (line: number) => {
  if (line === 4_321) return '{"level":"info","mess'
  if (line % 3_000 === 0) return JSON.stringify({ level: "error", message: `payment ${line} failed` })
  if (line % 100 === 0) return JSON.stringify({ level: "warn", message: "slow query" })
  return JSON.stringify({ level: "info", message: "request served" })
}

export const writeLog = Effect.gen(function* () {
  const folder = yield* FileSystem.FileSystem.use((fs) => fs.makeTempDirectoryScoped())
  const files = { log: `${folder}/app.log`, unreadable: `${folder}/unreadable.log` }
  yield* Files.write(files.log, Array.from({ length: 10_000 }, (_, index) => `${lineAt(index + 1)}\n`).join(""))
  return files
})

export const startAlerting = Effect.gen(function* () {
  const byLine: Record<string, unknown> = {}
  let requests = 0
  const url = yield* serve({
    "PUT /alerts/:line": ({ json, params }) => {
      if (++requests === 1) return { status: 503 }
      byLine[params["line"]!] = json
      return {}
    },
  })
  return { url, byLine }
})
