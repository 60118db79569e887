// Runs the command, and ends the process as its outcome or a signal says.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { program } from "./commands.ts"
import { conclude } from "./ending.ts"
import { exit, note, outliveClosedPipes } from "./output.ts"

const signalCodes = { SIGINT: 130, SIGTERM: 143 }
/** A launcher such as npx passes on the signal that the terminal has sent already. That is no second request. */
const echoMillis = 1000

let stop: { readonly code: number; readonly at: number } | undefined

const finish = (cause: Cause.Cause<unknown> | undefined) => {
  if (cause !== undefined) conclude(cause)
  void exit(stop?.code)
}

outliveClosedPipes()
// A run may be waiting for something that Node does not count as work.
setInterval(() => {}, 2 ** 30)

for (const [signal, code] of Object.entries(signalCodes)) {
  process.on(signal, () => {
    if (stop === undefined) {
      stop = { code, at: performance.now() }
      setTimeout(() => note("Still stopping. Press Ctrl-C again to quit without cleaning up"), 2 * echoMillis)
      fiber.interruptUnsafe()
    } else if (performance.now() - stop.at > echoMillis) {
      finish(Cause.interrupt())
      // The reader of the output may be what is holding us up.
      setTimeout(() => process.exit(code), echoMillis)
    }
  })
}

// A registry's code can throw outside any step. Sagas still roll back.
process.on("uncaughtException", (error) => {
  note(`Stopping after an uncaught error: ${Cause.pretty(Cause.die(error))}`)
  stop ??= { code: 1, at: performance.now() }
  fiber.interruptUnsafe()
})

const fiber = Effect.runFork(program(process.argv.slice(2)))
fiber.addObserver((ended) => finish(ended._tag === "Failure" ? ended.cause : undefined))
