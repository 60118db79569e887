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

const oid = { int8: 20, date: 1082, timestamp: 1114, timestamptz: 1184, interval: 1186 }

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

const timestampParts = /^(\d+)-(\d+)-(\d+) (\d+):(\d+):(\d+)\.?(\d*)(?:([+-])([\d:]+))?( BC)?$/

/** With no offset, it is UTC. An infinity is an invalid Date. */
const parseTimestamp = (text: string): Date => {
  const [, year, month, day, hours, minutes, seconds, fraction = "", sign, offset = "", bc] =
    timestampParts.exec(text) ?? []
  const ahead = offset.split(":").reduce((sum, part, index) => sum + Number(part) * 60 ** (2 - index), 0)
  const date = new Date(0)
  date.setUTCFullYear(bc ? 1 - Number(year) : Number(year), Number(month) - 1, Number(day))
  const millis = Number(fraction.padEnd(3, "0").slice(0, 3))
  date.setUTCHours(Number(hours), Number(minutes), Number(seconds) + (sign === "-" ? ahead : -ahead), millis)
  return date
}

// What the server's driver gives for these types. PGlite's own parsers use the local time zone, and take year 1 for 2001.
const parsers = {
  [oid.int8]: (text: string) => BigInt(text),
  [oid.date]: (text: string) => text,
  [oid.timestamp]: parseTimestamp,
  [oid.timestamptz]: parseTimestamp,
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
      // A start that was abandoned would go on writing to the directory after its lock had gone.
      return client.layerFrom(Effect.uninterruptible(client.make({ dataDir, parsers, serializers })))
    }),
  )
