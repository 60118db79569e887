import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { NodeFlows } from "effect-flows/node"
import { Files, Sql } from "effect-flows/tasks"
import { etl } from "../../examples/etl/etl.ts"
import { startSources } from "../../examples/etl/sources.ts"
import { onFreshDatabase } from "../support/database.ts"

it.live("loads the good records once, sets the bad ones aside, and keeps the old day when a load fails", () =>
  Effect.gen(function* () {
    const job = { ...(yield* startSources), day: "2025-03-14" }
    const { totals } = yield* etl.runAll(job)
    expect(totals).toEqual([
      { country: "DE", cents: 15_050 },
      { country: "GB", cents: 6_000 },
      { country: "US", cents: 9_000 },
    ])
    expect(yield* Files.readJson(`${job.folder}/rejected.json`)).toMatchObject([
      { record: { id: 4 }, reason: expect.stringContaining("cents") },
      { record: { id: 6 }, reason: "No rate for JPY" },
    ])
    expect(yield* etl.run(job)).toEqual(totals)

    // The amount overflows its column, after the day has been deleted.
    yield* Files.write(`${job.folder}/rates.json`, JSON.stringify({ EUR: 1, USD: 1e9 }))
    expect((yield* Effect.flip(etl.run(job)))._tag).toBe("SqlError")
    expect(yield* Sql.query("SELECT sum(euro_cents)::int AS cents FROM sales")).toEqual([{ cents: 30_050 }])
  }).pipe(Effect.provide([NodeFlows.layer, onFreshDatabase])),
)
