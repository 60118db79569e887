// Workflows for runners in processes of their own. What they do goes to tables that no run's record has a hand in.
import { Effect, Schedule, Schema } from "effect"
import { SqlClient } from "effect/sql"
import { Durable } from "../../../src/durable/index.ts"
import { Saga, Task } from "../../../src/index.ts"

/** A statement that outlasts a restart of the database. */
export const query = <Row extends object>(text: string, ...params: ReadonlyArray<unknown>) =>
  SqlClient.SqlClient.use((sql) => sql.unsafe<Row>(text, params)).pipe(
    Effect.retry({ schedule: Schedule.spaced("100 millis"), times: 600 }),
    Effect.orDie,
  )

export const accounts = 20
export const openingBalance = 1_000_000

export const createTables = Effect.all([
  query(
    `CREATE TABLE accounts AS SELECT id, ${openingBalance} AS balance FROM generate_series(0, ${accounts - 1}) AS id`,
  ),
  query("CREATE TABLE ledger (key text PRIMARY KEY, run text, step text)"),
  query("CREATE TABLE calls (number serial, run text, step text, key text, pid int, at float8)"),
  query("CREATE TABLE holds (run text, step text)"),
])

/** Counts a call, whether or not it is a repeat. */
const call = (run: string, step: string) =>
  Effect.tap(Task.idempotencyKey, (key) =>
    query(
      "INSERT INTO calls (run, step, key, pid, at) VALUES ($1, $2, $3, $4, $5)",
      run,
      step,
      key,
      process.pid,
      Date.now(),
    ),
  )

export class Refused extends Schema.TaggedError<Refused>()("Refused", {}) {}

export const Order = Schema.Struct({
  id: Schema.String,
  from: Schema.Int,
  to: Schema.Int,
  amount: Schema.Int,
  isRefused: Schema.Boolean,
  /** How long each step takes, in milliseconds. */
  pace: Schema.Int,
})

export const Transfer = Durable.make({
  name: "transfer",
  version: 1,
  input: Order,
  error: Refused,
  idempotencyKey: ({ id }) => id,
  workflow: ({ amount, from, id, isRefused, pace, to }) => {
    // The bank books a key once.
    const book = Effect.fnUntraced(function* (step: string, account: number, change: number) {
      const key = yield* call(id, step)
      yield* query(
        `WITH booked AS (INSERT INTO ledger VALUES ($1, $2, $3) ON CONFLICT DO NOTHING RETURNING key)
         UPDATE accounts SET balance = balance + $5 WHERE id = $4 AND EXISTS (SELECT FROM booked)`,
        key,
        id,
        step,
        account,
        change,
      )
      yield* Effect.sleep(pace)
    })
    return Saga.make("transfer", [
      Saga.step("debit", book("debit", from, -amount), { compensate: book("undo debit", from, amount) }),
      Task.delay(pace),
      Saga.step("credit", book("credit", to, amount), { compensate: book("undo credit", to, -amount) }),
      Saga.step("confirm", isRefused ? Effect.fail(new Refused()) : Effect.void),
    ])
  },
})

/** A saga that always rolls back. A step does not end while the table `holds` names it, and gives the id of its process. */
export const Scripted = Durable.make({
  name: "scripted",
  version: 1,
  input: Schema.Struct({ id: Schema.String, sleep: Schema.Int }),
  error: Refused,
  idempotencyKey: ({ id }) => id,
  workflow: ({ id, sleep }) => {
    const holds = (step: string) => query("SELECT 1 FROM holds WHERE run = $1 AND step = $2", id, step)
    const act = (step: string) =>
      call(id, step).pipe(
        Effect.andThen(
          Effect.repeat(holds(step), { until: (rows) => rows.length === 0, schedule: Schedule.spaced(200) }),
        ),
        Effect.as(process.pid),
      )
    return Saga.make("main", [
      Saga.step("a", act("a"), { compensate: act("undo a") }),
      Task.delay(sleep),
      Saga.step("b", act("b"), { compensate: act("undo b") }),
      Saga.step("c", Effect.andThen(act("c"), Effect.fail(new Refused()))),
    ])
  },
})
