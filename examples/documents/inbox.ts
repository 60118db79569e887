// The other side: an archive of documents, of which one is cut short and one is a picture.
import { Effect, FileSystem } from "effect"
import { Files, Shell } from "effect-flows/tasks"

const documents = {
  "LEASE.TXT": "The tenant pays the deposit. The deposit goes back to the tenant when the tenant leaves.",
  "photo.png": new Uint8Array([0x89, 0x50, 0x4e, 0x47]),
  "ticket 1.json": JSON.stringify({ subject: "Kettle leaks", body: "My kettle leaks. Please send a new kettle." }),
  "ticket 2.json": '{ "subject": "Where is my',
}

export const makeInbox = Effect.gen(function* () {
  const folder = yield* FileSystem.FileSystem.use((fs) => fs.makeTempDirectoryScoped())
  for (const [name, content] of Object.entries(documents)) yield* Files.write(`${folder}/${name}`, content)
  yield* Shell.run("tar", ["-cf", "inbox.tar", ...Object.keys(documents)], { cwd: folder })
  return { archive: `${folder}/inbox.tar`, output: `${folder}/index.json` }
})
