import type * as PgTypes from "@effect/sql-pg/PgTypes"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Redacted from "effect/Redacted"
import * as Result from "effect/Result"
import { loadDriver } from "./driver.ts"

const load = loadDriver(
  () => Promise.all([import("@effect/sql-pg/PgClient"), import("@effect/sql-pg/PgTypes")]),
  "The PostgreSQL driver is not installed. Run `npm install @effect/sql-pg`.",
)

const formatTime = (microseconds: bigint) => {
  const seconds = microseconds / 1_000_000n
  const clock = [seconds / 3600n, (seconds / 60n) % 60n, seconds % 60n].map((part) => `${part}`.padStart(2, "0"))
  return clock.join(":") + `.${`${microseconds % 1_000_000n}`.padStart(6, "0")}`.replace(/\.?0*$/, "")
}

/** The shortest decimal that stands for a `real`, which is how PostgreSQL prints it: 1.1, not 1.100000023841858. */
const shortest = (real: number) => {
  for (let digits = 1; digits <= 9; digits++) {
    const candidate = Number(real.toPrecision(digits))
    if (Math.fround(candidate) === real) return candidate
  }
  return real
}

const columnTypes = ({ decode, encode, makeRegistry, OID }: typeof PgTypes) => {
  const registry = makeRegistry()
  const convert = <A>(oid: number, f: (value: A) => unknown) =>
    registry.register(oid, {
      encode: (value) => encode(value, oid),
      decode: (bytes) => Result.map(decode(bytes, oid, 1), (value) => f(value as A)),
    })
  convert(OID.time, formatTime)
  convert(OID.float4, shortest)
  return registry
}

/** A pool of connections to a server. */
export const postgres = (url: Redacted.Redacted, maxConnections: number) =>
  Layer.unwrap(
    Effect.map(load, ([client, types]) =>
      client.layer({
        url,
        maxConnections,
        // In a pool of one, a cursor lives on a connection that looks idle between its fetches.
        idleTimeout: maxConnections === 1 ? Infinity : undefined,
        types: columnTypes(types),
      }),
    ),
  )
