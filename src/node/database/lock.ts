// PGlite does not notice a second process in its directory, and two of them corrupt it. Each opener leaves a claim and
// then looks for others, so of two that race at least one sees the other. The claim of a dead process is removed.
import { randomUUID } from "node:crypto"
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { hostname } from "node:os"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { DatabaseError } from "./DatabaseError.ts"

/** When a process started, which tells it from a later one with the same id. Empty where the system does not say. */
const startOf = (pid: number): string => {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "latin1")
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ")
    return fields[0] === "Z" ? "ended" : (fields[19] ?? "")
  } catch {
    return ""
  }
}

const isRunning = (pid: number, start: string): boolean => {
  try {
    process.kill(pid, 0)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ESRCH") return false
  }
  return ["", start].includes(startOf(pid))
}

/** Holds `directory` for this process until the scope closes. */
export const lockDirectory = Effect.fnUntraced(function* (
  directory: string,
): Effect.fn.Return<void, DatabaseError, Scope.Scope> {
  const claims = join(directory, "effect-flows.lock")
  const thisHost = encodeURIComponent(hostname())
  const own = [process.pid, startOf(process.pid), thisHost, randomUUID()].join(",")
  const onDisk = <A>(action: () => A) =>
    Effect.try({
      try: action,
      catch: (error) =>
        new DatabaseError({
          reason: "InvalidDirectory",
          message: `Cannot keep a database in ${directory}: ${(error as Error).message}`,
        }),
    })
  const remove = (claim: string) => onDisk(() => rmSync(join(claims, claim), { force: true }))

  yield* onDisk(() => mkdirSync(claims, { recursive: true }))
  yield* Effect.acquireRelease(
    onDisk(() => writeFileSync(join(claims, own), "")),
    () => Effect.orDie(remove(own)),
  )
  for (const claim of yield* onDisk(() => readdirSync(claims))) {
    const [pid, start = "", host] = claim.split(",")
    if (claim === own || host === undefined) continue
    if (host !== thisHost || isRunning(Number(pid), start)) {
      const elsewhere = host === thisHost ? "" : ` on ${host}. If that has ended, delete ${claims}`
      const message = `The database in ${directory} is open in process ${pid}${elsewhere}`
      return yield* new DatabaseError({ reason: "DirectoryInUse", message })
    }
    yield* remove(claim)
  }
})
