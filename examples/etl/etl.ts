import { Array, Effect, Result, Schema } from "effect"
import { Pipeline, Workflow } from "effect-flows"
import { Files, Http, Sql } from "effect-flows/tasks"

export interface Job {
  readonly api: string
  /** Has rates.json, and gets rejected.json. */
  readonly folder: string
  readonly day: string
}

const Rates = Schema.Record(Schema.String, Schema.Finite)
const Sale = Schema.Struct({ id: Schema.Int, country: Schema.String, currency: Schema.String, cents: Schema.Int })

/** A row for the table, or the reason why there is none. One bad record does not stop the load. */
const toRow = (record: unknown, rates: typeof Rates.Type) =>
  Schema.decodeUnknownResult(Sale)(record).pipe(
    Result.mapError((error) => error.message),
    Result.flatMap(({ cents, country, currency, id }) =>
      Object.hasOwn(rates, currency)
        ? Result.succeed([id, country.toUpperCase(), Math.round(cents * rates[currency]!)])
        : Result.fail(`No rate for ${currency}`),
    ),
    Result.mapError((reason) => ({ record, reason })),
  )

/** Replaces the day in one transaction, so readers never see half of it and the job can be run again. */
const replaceDay = (day: string, rows: ReadonlyArray<ReadonlyArray<unknown>>) =>
  Sql.transaction(
    "load",
    Workflow.sequence("replace the day", [
      Sql.update("DELETE FROM sales WHERE day = $1", [day]),
      Sql.batch(
        "INSERT INTO sales (day, id, country, euro_cents) VALUES ($1, $2, $3, $4)",
        rows.map((row) => [day, ...row]),
      ),
    ]),
  )

export const etl = Pipeline.make<Job>("daily sales")
  // Extract: these three start together.
  .add("sales", ({ api, day }) =>
    Http.get(`${api}/sales`, { query: { day }, schema: Schema.Array(Schema.Unknown), retry: Http.retryTransient() }),
  )
  .add("rates", ({ folder }) => Files.readJson(`${folder}/rates.json`, { schema: Rates }))
  .add("table", Sql.update("CREATE TABLE IF NOT EXISTS sales (day date, id int UNIQUE, country text, euro_cents int)"))
  // Transform.
  .add("clean", ["sales", "rates"], ({ rates, sales }) => {
    const results = sales.body.map((record) => toRow(record, rates))
    return Effect.succeed({ rows: Array.getSuccesses(results), rejected: Array.getFailures(results) })
  })
  // Load, and set aside what could not be used.
  .add("load", ["clean", "table"], ({ clean }, { day }) => replaceDay(day, clean.rows))
  .add("set aside", ["clean"], ({ clean }, { folder }) =>
    Files.write(`${folder}/rejected.json`, JSON.stringify(clean.rejected, null, 2)),
  )
  .add("totals", ["load"], () =>
    Sql.query("SELECT country, sum(euro_cents)::int AS cents FROM sales GROUP BY country ORDER BY country", [], {
      schema: Schema.Struct({ country: Schema.String, cents: Schema.Int }),
    }),
  )
