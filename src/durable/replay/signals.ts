import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Schema from "effect/Schema"
import type { Frame } from "../../core/kit/frame.ts"
import { summarize } from "../../core/kit/failure.ts"
import { decode, encode } from "../record/codec.ts"
import type { Stored } from "../record/outcome.ts"
import type { Answer } from "../store/journal.ts"
import type { DurableRun, Execution } from "./execution.ts"
import { betweenTasks } from "./requests.ts"

export type { DurableRun }

/** With `isMessage`, no other step gets the answer. */
const answerOf = <A>(
  execution: Execution,
  step: Frame,
  name: string,
  key: string,
  schema: Schema.Codec<A, unknown>,
  isMessage: boolean,
): Effect.Effect<A> => {
  const { classes } = execution.setting.definition
  const { id, path } = step
  const read = Schema.decodeUnknownExit(Schema.toCodecJson(schema))

  const { claims, waits } = execution
  const entry = execution.history.find("Signal", id, step)
  let message: number | undefined
  const taking = (turn: Effect.Effect<void>) =>
    Effect.onExit(turn, (exit) =>
      Effect.sync(() => {
        if (message === undefined) return
        claims.remove(message)
        if (Exit.isSuccess(exit)) waits.take({ name, key }, message)
        else waits.offerAgain({ name, key }, message)
      }),
    )

  // After a retry of the run, a step may come to a message that it had lost to another.
  if (entry !== undefined && !waits.isTaken(entry.data.message ?? -1)) {
    message = entry.data.message
    return Effect.flatMap(taking(execution.replay(step, entry)), () => {
      const exit = read(decode((entry.data.outcome as Stored).value, classes))
      return Exit.isSuccess(exit)
        ? Effect.succeed(exit.value)
        : execution.stuck(`the recorded answer to "${path}" no longer fits: ${summarize(exit.cause)}`)
    })
  }

  const listening = execution.history.find("Listening", id, step)
  const startedAt = listening?.startedAt ?? execution.now()
  if (listening === undefined) execution.note(step, { kind: "Listening", step: id, data: {}, startedAt })
  let answer: { readonly json: unknown; readonly value: A }
  const offer = ({ number, value }: Answer) => {
    if (isMessage && claims.has(number)) return false
    const json: unknown = JSON.parse(value)
    const exit = read(json)
    if (Exit.isFailure(exit)) return summarize(exit.cause)
    answer = { json, value: exit.value }
    message = isMessage ? number : undefined
    if (isMessage) claims.add(number)
    return true
  }
  const turn = Effect.flatMap(execution.wait({ path, at: undefined, signal: { name, key, offer } }), () => {
    const data = { outcome: { value: encode(answer.json, classes, true) }, message }
    return execution.record(step, { kind: "Signal", step: id, data, startedAt })
  })
  return Effect.map(taking(turn), () => answer.value)
}

/** Waits for the first answer under `name` and `key` that fits the Schema. */
export const awaitSignal = <A>(
  step: Frame,
  name: string,
  key: string,
  schema: Schema.Codec<A, unknown>,
): Effect.Effect<A, never, DurableRun> =>
  betweenTasks(step, "waits for a signal", (execution) =>
    Effect.map(answerOf(execution, step, name, key, schema, false), (answer) => {
      execution.warnings.gotAnswer(step, name, key)
      execution.waits.markAnswered({ name, key })
      return answer
    }),
  )

/** Takes the oldest answer under `name`, with no key, that fits the Schema and that no other step has taken. */
export const takeMessage = <A>(
  step: Frame,
  name: string,
  schema: Schema.Codec<A, unknown>,
): Effect.Effect<A, never, DurableRun> =>
  betweenTasks(step, "waits for a signal", (execution) => answerOf(execution, step, name, "", schema, true))
