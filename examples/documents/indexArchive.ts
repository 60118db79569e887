import { extname, join } from "node:path"
import { Effect, FileSystem, Schema } from "effect"
import { Workflow } from "effect-flows"
import { Files, Shell } from "effect-flows/tasks"
import { Threads } from "effect-flows/threads"

const analysis = Threads.module<typeof import("./analysis.ts")>(new URL("./analysis.ts", import.meta.url))
const analyse = Threads.task(analysis, "analyse")

const Ticket = Schema.Struct({ subject: Schema.String, body: Schema.String })

/** The text of a document, or `undefined` if no case knows its format. */
const extract = (path: string) =>
  Workflow.match(
    "extract",
    extname(path),
    {
      ".txt": Files.read(path),
      ".json": Effect.map(Files.readJson(path, { schema: Ticket }), ({ body, subject }) => `${subject}\n${body}`),
    },
    { ignoreCase: true },
  )

const describe = (folder: string, file: string) =>
  Effect.gen(function* () {
    const text = yield* extract(join(folder, file))
    return text === undefined ? { file, problem: "UnknownFormat" } : { file, ...(yield* analyse(text)) }
  }).pipe(Effect.catchTag("FileError", ({ reason }) => Effect.succeed({ file, problem: reason })))

/** Unpacks an archive, analyses each document in it, and writes an index. */
export const indexArchive = (archive: string, output: string) =>
  Workflow.make(
    "index archive",
    Effect.gen(function* () {
      const fs = yield* FileSystem.FileSystem
      const folder = yield* fs.makeTempDirectoryScoped()
      // No shell reads these arguments, so a path needs no quoting.
      yield* Shell.run("tar", ["-xf", archive, "-C", folder], { timeout: "1 minute" })
      const files = (yield* fs.readDirectory(folder)).toSorted()
      const index = yield* Workflow.forEach("documents", files, (file) => describe(folder, file), { concurrency: 4 })
      yield* Files.write(output, JSON.stringify(index, null, 2))
      return index
    }).pipe(Effect.scoped),
  )
