import { resolve } from "node:path"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { loadDriver } from "./driver.ts"
import { lockDirectory } from "./lock.ts"

const load = loadDriver(
  () => import("@effect/sql-pglite/PgliteClient"),
  "There is no DATABASE_URL, and the embedded database is not installed. " +
    "Set DATABASE_URL, or run `npm install @effect/sql-pglite`.",
)

const oid = { int8: 20, date: 1082, timestamp: 1114, interval: 1186 }

interface Interval {
  readonly months: number
  readonly days: number
  readonly microseconds: bigint
}

/** Reads PostgreSQL's default style: `1 year 2 mons -3 days +04:05:06.5`. */
const parseInterval = (text: string): Interval => {
  const count = (unit: string) => Number(new RegExp(`([+-]?\\d+) ${unit}`).exec(text)?.[1] ?? 0)
  const [, sign, hours = 0, minutes = 0, seconds = 0, fraction = ""] = /(-?)(\d+):(\d+):(\d+)\.?(\d*)/.exec(text) ?? []
  const whole = BigInt(hours) * 3600n + BigInt(minutes) * 60n + BigInt(seconds)
  const microseconds = (whole * 1_000_000n + BigInt(fraction.padEnd(6, "0"))) * (sign === "-" ? -1n : 1n)
  return { months: count("year") * 12 + count("mon"), days: count("day"), microseconds }
}

// What the server's driver gives for these types. PGlite's own parsers read a timestamp in the local time zone.
const parsers = {
  [oid.int8]: (text: string) => BigInt(text),
  [oid.date]: (text: string) => text,
  [oid.timestamp]: (text: string) => new Date(`${text.replace(" ", "T")}Z`),
  [oid.interval]: parseInterval,
}

const serializers = {
  [oid.interval]: (value: string | Interval) =>
    typeof value === "string" ? value : `${value.months} months ${value.days} days ${value.microseconds} microseconds`,
}

/** The embedded database, in `directory` or else in memory. */
export const pglite = (directory: string | undefined) =>
  Layer.unwrap(
    Effect.gen(function* () {
      const client = yield* load
      if (directory === undefined) return client.layer({ parsers, serializers })
      const dataDir = resolve(directory)
      yield* lockDirectory(dataDir)
      return client.layer({ dataDir, parsers, serializers })
    }),
  )
