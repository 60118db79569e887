import { assert, expect } from "@effect/vitest"
import { Effect } from "effect"
import { Sql } from "effect-flows/tasks"
import { numbers, type Tests } from "../databases.ts"

const many = (row: (n: number) => Sql.Params, length = 500) => Array.from({ length }, (_, n) => row(n))
const looped = "SELECT $1::int WHERE current_query() LIKE 'DO %'"

/** A server runs a large batch in a loop of its own. */
export const largeBatches = (it: Tests) => {
  it.effect("give the counts and the values that small ones give", () =>
    Effect.gen(function* () {
      yield* Sql.update("CREATE DOMAIN short AS varchar(3) NOT NULL")
      const columns = "n int UNIQUE, found text, c char(3), s short, f float8, b bigint, ok bool, j jsonb, at timestamp"
      const texts = [String.raw`'; "\ $2 $effect_flows$ {,}`, "NULL", "", null, " é\n"]
      const rows = many(
        (n) => [n % 700, texts[n % 5], "abc", "de", n + 0.1, 2n ** 60n, n % 2 === 0, { n }, new Date(n * 1e9)],
        1100,
      )
      const fill = Effect.fnUntraced(function* (table: string, size: number) {
        yield* Sql.update(`CREATE TABLE ${table} (${columns})`)
        const insert = `INSERT INTO ${table} AS t VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
          ON CONFLICT (n) DO UPDATE SET f = t.f + $5 WHERE $7 -- the end`
        const counts: Array<number> = []
        for (let at = 0; at < rows.length; at += size)
          counts.push(...(yield* Sql.batch(insert, rows.slice(at, at + size))))
        return [counts, yield* Sql.query(`TABLE ${table} ORDER BY n`)]
      })
      expect(yield* fill("large", 1100)).toEqual(yield* fill("small", 400))

      const change = (set: string, value: string) =>
        Sql.batch(
          `UPDATE large SET ${set} WHERE n = $1;`,
          many((n) => [n, value]),
        )
      expect(yield* change("found = found || $2", "!")).toEqual(Array(500).fill(1))
      assert.include((yield* Effect.flip(change("s = $2", "long"))).message, "too long")
      assert.include((yield* Effect.flip(change("missing = $2", "a"))).message, '"missing"')
      assert.include((yield* Effect.flip(change("c = $2; DELETE FROM large", "a"))).message, "multiple commands")
      expect(yield* Sql.query("SELECT name FROM pg_prepared_statements WHERE from_sql")).toEqual([])
    }),
  )

  it.effect("go row by row where the loop would differ or is refused", () =>
    Effect.gen(function* () {
      const inLoop = Effect.fnUntraced(function* (rows: ReadonlyArray<Sql.Params>, ...setup: Array<string>) {
        const { name } = yield* numbers
        const batch = Sql.batch(`INSERT INTO ${name} ${looped}`, rows)
        const prepare = Effect.forEach(setup, (text) => Sql.update(text.replace("@table", name)))
        const counts = yield* Sql.transaction("t", Effect.andThen(prepare, batch))
        assert.lengthOf(counts, rows.length)
        return counts.includes(1)
      })
      const whole = many((n) => [n])
      assert.isTrue(yield* inLoop(whole))
      assert.isFalse(yield* inLoop([...whole, [0.5]]))
      assert.isFalse(yield* inLoop(whole, "SET LOCAL statement_timeout = '1min'"))
      const withoutLanguage = [
        "REVOKE USAGE ON LANGUAGE plpgsql FROM PUBLIC",
        "GRANT INSERT ON @table TO pg_monitor",
        "SET LOCAL ROLE pg_monitor",
      ]
      assert.isFalse(yield* inLoop(whole, ...withoutLanguage))
    }),
  )
}
