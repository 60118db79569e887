// Transactions, and which one a statement belongs to.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Semaphore from "effect/Semaphore"
import { SqlClient, type TransactionConnection } from "effect/sql/SqlClient"
import { ConnectionError, isSqlError, SqlError } from "effect/sql/SqlError"
import { CurrentFrame } from "../../core/kit/frame.ts"
import type { Sent } from "./dialect.ts"
import { isUnanswered, markUncertain, mayHaveActed, noteCommit, watchesCommits } from "./doubt.ts"
import { engineOf } from "./engine.ts"
import { abortedError, explain, isAborted, sqlError } from "./errors.ts"
import { beginningAt, checkIsolation, type Isolation } from "./isolation.ts"
import { whileIntact } from "./other/mysqlTransaction.ts"
import { mayWrite } from "./text.ts"

/** Effect's record of a transaction or a savepoint. */
export type Level = TransactionConnection.Service

interface Transaction {
  readonly outer: Level | undefined
  /** Held by a savepoint while it is open, so that its rollback cannot take a sibling's statement with it. */
  readonly turn: Semaphore.Semaphore
  /** A savepoint that is `kept` shares the fate of the transaction around it. */
  state: "open" | "kept" | "rolledBack" | "unknown"
  /** What the outermost transaction asked for. */
  readonly isolation: Isolation | undefined
  /** The error of a statement that has doomed it. PostgreSQL keeps track of that by itself; the others would carry on. */
  failure?: SqlError
}

const transactions = new WeakMap<Level, Transaction>()

export const levelOf = (client: SqlClient, context: Context.Context<never>): Level | undefined =>
  Context.getOrUndefined(context, client.transactionService)

export const atLevel = <A, E, R>(client: SqlClient, level: Level | undefined, effect: Effect.Effect<A, E, R>) =>
  Effect.updateContext(effect, (context: Context.Context<R>) =>
    level === undefined
      ? (Context.omit(client.transactionService)(context) as Context.Context<R>)
      : Context.add(context, client.transactionService, level),
  )

/** Runs `effect` once no savepoint is open at `level`. */
export const inTurn = <A, E, R>(level: Level | undefined, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  (level && transactions.get(level)?.turn.withPermit(effect)) ?? effect

const isUndo = (context: Context.Context<never>) =>
  Context.get(context, CurrentFrame)?.nearest((frame) => frame.traits.isUndo) !== undefined

/**
 * Where a statement runs. An undo has the services of its action, and so perhaps a transaction that has since ended: it
 * goes to the nearest one that is still open, or to the pool. Anything else that outlives its transaction stays in it,
 * and fails there. So does an undo after a commit whose outcome is unknown.
 */
export const placeOf = (client: SqlClient, context: Context.Context<never>) => {
  let level = levelOf(client, context)
  let rolledBack = false
  for (let ended = level && transactions.get(level); ended !== undefined; ended = level && transactions.get(level)) {
    if (ended.state === "open" || ended.state === "unknown" || !isUndo(context)) break
    rolledBack ||= ended.state === "rolledBack"
    level = ended.outer
  }
  return { level, rolledBack }
}

/** Runs `effect` for its result alone. */
const discarding = <A, E, R>(client: SqlClient, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E | SqlError, R> =>
  Effect.flatMap(
    Effect.flip(client.withTransaction(Effect.flatMap(Effect.exit(effect), Effect.fail))),
    (outcome): Effect.Effect<A, E | SqlError> => (outcome instanceof SqlError ? Effect.fail(outcome) : outcome),
  )

/**
 * Runs a task's statements where they belong. The SQL of an undo shares the fate of the transaction that its action ran
 * in: if that rolled back or is bound to, the database has undone the action, and undoing it twice would do harm. A
 * write then gives `unwritten`, and anything else runs and is rolled back.
 */
export const withClient = <A, E, R>(
  use: (client: SqlClient) => Effect.Effect<A, E, R>,
  unwritten?: () => A,
): Effect.Effect<A, E | SqlError, R | SqlClient> =>
  Effect.withFiber(({ context }) => {
    const client = Context.getUnsafe(context, SqlClient)
    const current = levelOf(client, context)
    if (current === undefined) return use(client)
    const { level, rolledBack } = placeOf(client, context)
    if (rolledBack && unwritten !== undefined) return Effect.sync(unwritten)
    const work = inTurn(level, rolledBack ? discarding(client, use(client)) : use(client))
    const placed = level === current ? work : atLevel(client, level, work)
    if (unwritten === undefined) return placed
    return Effect.catchIf(
      placed,
      (error) => isAborted(error) && isUndo(context),
      () => Effect.sync(unwritten),
    )
  })

export const explained = <A, R>(effect: Effect.Effect<A, SqlError, R>): Effect.Effect<A, SqlError, R> =>
  Effect.mapError(effect, explain)

/** Runs the work of one statement. Outside a transaction it commits by itself, so a failure may come after the write. */
export const sending = <A>(client: SqlClient, text: string, work: Sent<A>): Sent<A> =>
  Effect.withFiber(({ context }) => {
    const level = levelOf(client, context)
    if (level === undefined) {
      const sent = Effect.mapError(work, (given) => {
        const error = explain(given)
        return mayHaveActed(text, error) ? markUncertain(error) : error
      })
      return watchesCommits(context) && mayWrite(text) ? Effect.tap(sent, noteCommit) : sent
    }
    const transaction = transactions.get(level)
    if (transaction === undefined || engineOf(client) === "postgres") return explained(work)
    if (transaction.failure !== undefined) return Effect.fail(abortedError())
    return Effect.mapError(work, (given) => {
      const error = explain(given)
      if (error.reason.cause !== undefined) transaction.failure ??= error
      return error
    })
  })

const swallowed = () =>
  sqlError(
    "The transaction was rolled back, because a statement in it had failed. To carry on after a failure, put the statement in a nested Sql.transaction",
  )

/** While its body runs, a transaction can have "already ended" only because the connection died between statements. */
export const asConnectionLost = <E>(error: E, during: string): E | SqlError =>
  error instanceof SqlError && error.message.endsWith("the transaction has already ended")
    ? new SqlError({
        reason: new ConnectionError({ cause: error, message: `The connection was lost during the ${during}` }),
      })
    : error

/** PGlite reports success for a commit that became a rollback, and to release a failed savepoint is a defect. */
const checkAlive = (client: SqlClient) =>
  Effect.mapError(client.unsafe("SELECT 1"), (error) => (isAborted(error) ? swallowed() : explain(error)))

/** Runs `body` in a transaction or, inside one, in a savepoint. Call it from `withClient`. */
export const transact = <A, E, R>(
  client: SqlClient,
  body: Effect.Effect<A, E, R>,
  isolation?: Isolation,
): Effect.Effect<A, E | SqlError, R> =>
  Effect.withFiber(({ context }) => {
    const engine = engineOf(client)
    const outer = levelOf(client, context)
    const around = outer && transactions.get(outer)
    if (around?.failure !== undefined) return Effect.fail(abortedError())
    const own: Transaction = {
      outer,
      turn: Semaphore.makeUnsafe(1),
      state: "open",
      isolation: outer === undefined ? isolation : around?.isolation,
    }
    let ofBody: Cause.Cause<E | SqlError> | undefined
    const work = Effect.gen(function* () {
      transactions.set(levelOf(client, yield* Effect.context())!, own)
      if (outer === undefined) {
        yield* client.afterCommit(
          Effect.andThen(
            Effect.sync(() => void (own.state = "kept")),
            noteCommit,
          ),
        )
      } else if (isolation !== undefined) {
        yield* explained(checkIsolation(client, isolation, own.isolation))
      }
      const result = yield* engine === "mysql" && outer === undefined
        ? whileIntact(client, body, () => own.failure)
        : body
      if (own.failure !== undefined) return yield* swallowed()
      if (engine === "postgres" && (outer !== undefined || client.driver !== "pg")) yield* checkAlive(client)
      return result
    }).pipe(
      Effect.onExit((exit) => {
        ofBody = Exit.isFailure(exit) ? exit.cause : undefined
        own.state = ofBody !== undefined ? "rolledBack" : outer === undefined ? "unknown" : "kept"
        return Effect.void
      }),
    )
    // The commit is at the end of `withTransaction`.
    const whole = Effect.catchCause(client.withTransaction(work), (cause) => {
      // To end a savepoint or a transaction is a defect where the database has already done so.
      const [ofEnd] = cause.reasons
        .filter(Cause.isDieReason)
        .map(({ defect }) => defect)
        .filter(isSqlError)
      if (around !== undefined && ofEnd !== undefined && engine !== "postgres") around.failure ??= own.failure ?? ofEnd
      if (ofBody !== undefined) {
        return Effect.failCause(outer ? ofBody : Cause.map(ofBody, (error) => asConnectionLost(error, "transaction")))
      }
      const error = Cause.squash(cause)
      if (!(error instanceof SqlError)) return Effect.failCause(cause)
      const failure = error.reason.operation === "commit" ? swallowed() : explain(error)
      // The commit was refused, unless it is the answer that was lost.
      if (own.state === "unknown" && isUnanswered(failure)) return Effect.fail(markUncertain(failure))
      own.state = "rolledBack"
      return Effect.fail(failure)
    })
    return isolation === undefined || outer !== undefined ? whole : beginningAt(client, isolation, whole)
  })
