/**
 * SQL for PostgreSQL, PGlite, SQLite and MySQL as tasks, through Effect's `SqlClient`. Values are always bound, and a
 * task joins the transaction that it runs in. Each task's default name is that of its function.
 */
import * as Arr from "effect/Array"
import * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import { memoize } from "effect/Function"
import * as Schema from "effect/Schema"
import * as Scope from "effect/Scope"
import { SqlClient } from "effect/sql/SqlClient"
import { SqlError } from "effect/sql/SqlError"
import * as Stream from "effect/Stream"
import type { NoInfer } from "effect/Types"
import { type RetryOptions, retryOptions, type TimeoutOf } from "../core/kit/policies.ts"
import type { Frame } from "../core/kit/frame.ts"
import * as Node from "../core/kit/node.ts"
import * as Check from "../core/kit/options.ts"
import * as Warnings from "../core/kit/warnings.ts"
import type * as Plan from "../core/Plan.ts"
import * as Backoff from "../resilience/Backoff.ts"
import { oneOf } from "../core/kit/taskOptions.ts"
import { type AnyTaskOptions, task, taskKeys, type TaskOf, type TaskOptions } from "./internal/task.ts"
import { openCursor, type ReadOptions } from "./sql/cursor.ts"
import type { CallResult } from "./sql/dialect.ts"
import { dialectOf } from "./sql/dialects.ts"
import { inParts, markUncertain, noteCommit } from "./sql/doubt.ts"
import { type Isolation, isolationLevels } from "./sql/isolation.ts"
import { changesRows, withRecord } from "./sql/recorded.ts"
import { bind, compile, decodeRows, type Params, type Row, type Source, SqlRowError } from "./sql/statement.ts"
import { mayWrite } from "./sql/text.ts"
import { placeOf, transact, withClient } from "./sql/transaction.ts"

export type { CallResult } from "./sql/dialect.ts"
export type { Isolation } from "./sql/isolation.ts"
export { type Params, type Row, type Source, SqlRowError } from "./sql/statement.ts"

type Limit = Duration.Input | undefined
type SqlTask<A, E, T, E2, R2, R = never> = TaskOf<A, SqlError | E, SqlClient | R, T, E2, R2>
type RowOf<A> = [A] extends [never] ? Row : NoInfer<A>
type RowErrorOf<A> = [A] extends [never] ? never : SqlRowError

/** Options of every SQL task. There is no default timeout. */
export interface Options<E = never, T extends Limit = undefined, E2 = never, R2 = never> extends TaskOptions<
  SqlError | E,
  T,
  E2,
  R2
> {}

/** How rows are read. */
export interface RowOptions<A> {
  /** Decodes each row. Default: rows as the database gives them. */
  readonly schema?: Schema.Codec<A, unknown> | undefined
}

/** How rows are streamed. */
export interface StreamOptions<A> extends RowOptions<A> {
  /** How many rows are fetched, and held, at a time. Default: 1000. */
  readonly fetchSize?: number | undefined
}

const keys = {
  statement: Warnings.keysOf<Options>(taskKeys),
  query: Warnings.keysOf<Options & RowOptions<never>>({ ...taskKeys, schema: 0 }),
  call: Warnings.keysOf({ ...taskKeys, transaction: 0 }),
  stream: Warnings.keysOf({ schema: 0, fetchSize: 0, timeout: 0 }),
  forEachRow: Warnings.keysOf({ ...taskKeys, schema: 0, fetchSize: 0, while: 0 }),
  transaction: Warnings.keysOf({ ...taskKeys, isolation: 0, schemas: 0 }),
  retryConflicts: Warnings.keysOf({ times: 0 }),
}

const plain = { error: Schema.Union([SqlError, SqlRowError]) }
const typed = memoize((row: Schema.Codec<unknown, unknown>) => ({ ...plain, success: Schema.Array(row) }))

/** Whether statements run outside any transaction, and so commit by themselves. */
const isAlone = SqlClient.use((client) =>
  Effect.map(Effect.context(), (context) => placeOf(client, context).level === undefined),
)

const sqlTask = (
  name: string,
  traits: ReadonlyArray<unknown>,
  effect: Node.AnyEffect,
  isTransactional: boolean,
  options: AnyTaskOptions | undefined,
  schemas: Plan.Schemas = plain,
) =>
  task(
    {
      caller: `Sql.${name}`,
      name,
      traits: () => traits,
      schemas,
      access: name === "query" ? undefined : "write",
      run: (frame) => (isTransactional ? withRecord(frame, effect) : effect),
    },
    options,
  )

/**
 * Gives the rows of a statement.
 *
 * @example
 * Sql.query("SELECT id, email FROM users WHERE team = $1", [team], { schema: User })
 */
export const query = <A = never, T extends Limit = undefined, E2 = never, R2 = never>(
  sql: Source,
  params?: Params,
  options?: Options<RowErrorOf<A>, T, E2, R2> & RowOptions<A>,
): SqlTask<ReadonlyArray<RowOf<A>>, RowErrorOf<A>, T, E2, R2> => {
  Warnings.unknownOptions("Sql.query", options, keys.query)
  const statement = compile("Sql.query", sql, params)
  const rows = withClient((client) => dialectOf(client).query(client, statement))
  const schema = options?.schema
  const traits = [statement.text, params ?? statement.params]
  if (schema === undefined) return sqlTask("query", traits, rows, changesRows(statement.text), options)
  const afterWrite = (error: SqlRowError) =>
    Effect.flatMap(isAlone, (isAlone) =>
      Effect.fail(isAlone && mayWrite(statement.text) ? markUncertain(error) : error),
    )
  const decoded = Effect.flatMap(rows, (rows) => Effect.catch(decodeRows(schema, rows, 0), afterWrite))
  return sqlTask("query", traits, decoded, changesRows(statement.text), options, typed(schema))
}

/** Runs a statement, and gives the number of rows that it affected. */
export const update = <T extends Limit = undefined, E2 = never, R2 = never>(
  sql: Source,
  params?: Params,
  options?: Options<never, T, E2, R2>,
): SqlTask<number, never, T, E2, R2> => {
  Warnings.unknownOptions("Sql.update", options, keys.statement)
  const statement = compile("Sql.update", sql, params)
  const count = withClient(
    (client) => dialectOf(client).update(client, statement),
    () => 0,
  )
  return sqlTask("update", [statement.text, params ?? statement.params], count, changesRows(statement.text), options)
}

/** Runs a statement once for each list of values, all or nothing, and gives the number of rows that each affected. */
export const batch = <T extends Limit = undefined, E2 = never, R2 = never>(
  sql: string,
  rows: Iterable<Params>,
  options?: Options<never, T, E2, R2>,
): SqlTask<ReadonlyArray<number>, never, T, E2, R2> => {
  Warnings.unknownOptions("Sql.batch", options, keys.statement)
  const { text } = compile("Sql.batch", sql)
  const given = Array.from(rows)
  const bound = given.map((row, index) => bind("Sql.batch", `rows[${index}]`, row))
  const counts = withClient(
    (client) => dialectOf(client).batch(client, text, bound),
    () => bound.map(() => 0),
  )
  return sqlTask("batch", [text, given], bound.length === 0 ? Effect.succeed([]) : counts, bound.length > 0, options)
}

/**
 * Calls a procedure or a function, and reads the rows that it returns. Write `NULL` for an OUT argument.
 *
 * @example
 * Sql.call("CALL transfer($1, $2, NULL)", [from, to])
 */
export const call = <T extends Limit = undefined, E2 = never, R2 = never>(
  sql: Source,
  params?: Params,
  options?: Options<never, T, E2, R2> & {
    /** Cursors need a transaction. Give `false` for a procedure that commits by itself. Default: `true`. */
    readonly transaction?: boolean | undefined
  },
): SqlTask<CallResult, never, T, E2, R2> => {
  Warnings.unknownOptions("Sql.call", options, keys.call)
  const statement = compile("Sql.call", sql, params)
  const result = withClient((client) => dialectOf(client).call(client, statement, options?.transaction !== false))
  return sqlTask("call", [statement.text, params ?? statement.params], result, options?.transaction !== false, options)
}

const cursorOptions = (caller: string, options: StreamOptions<unknown> | undefined, timeout?: Limit): ReadOptions => ({
  fetchSize: Check.integer(caller, "fetchSize", options?.fetchSize ?? 1000, 1),
  schema: options?.schema,
  timeout: timeout === undefined ? undefined : Check.duration(caller, "timeout", timeout),
})

/** The rows of a query, fetched as they are needed. Ending the stream early closes the cursor. */
export const stream = <A = never, T extends Limit = undefined>(
  sql: Source,
  params?: Params,
  options?: StreamOptions<A> & {
    /** The limit for each wait for the database. Default: none. */
    readonly timeout?: T
  },
): Stream.Stream<RowOf<A>, SqlError | RowErrorOf<A> | TimeoutOf<T>, SqlClient> => {
  Warnings.unknownOptions("Sql.stream", options, keys.stream)
  const cursor = openCursor(compile("Sql.stream", sql, params), cursorOptions("Sql.stream", options, options?.timeout))
  const pull = Effect.map(
    cursor,
    Effect.flatMap((rows) => (Arr.isReadonlyArrayNonEmpty(rows) ? Effect.succeed(rows) : Cause.done())),
  )
  return Stream.scoped(Stream.fromPull(pull)) as never
}

/**
 * Runs `handle` for each row of a query, in order and in bounded memory, and gives the number of rows handled. A
 * failure stops it, and its path has the row's number.
 */
export const forEachRow = <X extends Node.AnyEffect, A = never, T extends Limit = undefined, E2 = never, R2 = never>(
  sql: Source,
  params: Params,
  handle: (row: RowOf<A>, index: number) => X,
  options?: Options<Effect.Error<X> | RowErrorOf<A>, T, E2, R2> &
    StreamOptions<A> & {
      /** Stops at the first row for which this is false. Default: all rows. */
      readonly while?: ((row: RowOf<A>, index: number) => boolean) | undefined
    },
): SqlTask<number, Effect.Error<X> | RowErrorOf<A>, T, E2, R2, Effect.Services<X>> => {
  const caller = "Sql.forEachRow"
  Warnings.unknownOptions(caller, options, keys.forEachRow)
  if (typeof handle !== "function") Check.invalid(caller, "handle", "a function that returns an Effect", handle)
  const cursor = openCursor(compile(caller, sql, params), cursorOptions(caller, options))
  const handleAll = Effect.fnUntraced(function* (frame: Frame, scope: Scope.Scope) {
    // The scope is for the cursor alone: what `handle` acquires belongs to the caller.
    const fetch = yield* Scope.provide(cursor, scope)
    let index = 0
    for (let rows = yield* fetch; rows.length > 0; rows = yield* fetch) {
      for (const row of rows as ReadonlyArray<RowOf<A>>) {
        if (options?.while?.(row, index) === false) return index
        const step = Node.returned(handle(row, index))
        yield* Node.runChild(frame, Node.adopt(step, "row"), Node.isNode(step) ? 1 : 0, index++)
        // What `handle` does by other means than these tasks cannot be seen, so a finished row counts as a write.
        if (index === 1 && (yield* isAlone)) yield* noteCommit
      }
    }
    return index
  })
  const run = (frame: Frame) =>
    inParts(
      frame,
      Effect.scopedWith((scope) => handleAll(frame, scope)),
    )
  return task(
    { caller, name: "forEachRow", traits: () => [compile(caller, sql, params).text, params], schemas: plain, run },
    options,
  )
}

/**
 * Runs any effect in a transaction, or in a savepoint if it is inside one. It rolls back on a failure or an
 * interruption, and succeeds only if it committed. A durable run stores it as one step.
 *
 * @example
 * Sql.transaction("transfer", Workflow.sequence("move", [debit, credit]), {
 *   isolation: "serializable",
 *   retry: Sql.retryConflicts(),
 * })
 */
export const transaction = <A, E, R, T extends Limit = undefined, E2 = never, R2 = never>(
  name: string,
  body: Effect.Effect<A, E, R>,
  options?: Omit<Options<NoInfer<E>, T, E2, R2>, "name"> & {
    /** Default: the database's. */
    readonly isolation?: Isolation | undefined
    /** How a durable run stores the outcome of `body`. Plain data needs none. */
    readonly schemas?: Plan.Schemas<NoInfer<A>, NoInfer<E>> | undefined
  },
): SqlTask<A, E, T, E2, R2, R> => {
  const caller = "Sql.transaction"
  Warnings.unknownOptions(caller, options, keys.transaction)
  Check.effect(caller, "body", body)
  oneOf(caller, "isolation", options?.isolation, isolationLevels)
  const { error, success } = options?.schemas ?? {}
  const schemas = { success, error: error === undefined ? plain.error : Schema.Union([plain.error, error]) }
  const effect = withClient((client) => transact(client, body, options?.isolation))
  const run = (frame: Frame) => withRecord(frame, body, effect, options?.isolation)
  return task({ caller, name, schemas, access: "write", run }, options)
}

/** A retry policy for serialization failures and deadlocks. Give it to the outermost transaction. */
export const retryConflicts = (options?: {
  /** The most retries. Default: 10. */
  readonly times?: number | undefined
}): RetryOptions<unknown> => {
  Warnings.unknownOptions("Sql.retryConflicts", options, keys.retryConflicts)
  const policy: RetryOptions<unknown> = {
    times: options?.times ?? 10,
    schedule: Backoff.exponential("10 millis", { cap: "1 second", jitter: 1 }),
    while: (error) => error instanceof SqlError && ["SerializationError", "DeadlockError"].includes(error.reason._tag),
  }
  retryOptions("Sql.retryConflicts", policy)
  return policy
}
