// The entry of a worker that runs scripts.
import { connect } from "../../threads/kit/channel.ts"
import { boot } from "./engine.ts"
import type { ScriptHost } from "./globals.ts"
import type { Job, Outcome } from "./protocol.ts"
import { makeSandbox } from "./sandbox.ts"

const host: ScriptHost = connect()
let engine = await boot(host.settings.maxMemoryBytes)
let sandbox = makeSandbox(engine, host)

const renew = async () => {
  sandbox.dispose()
  if (engine.isBroken) engine = await boot(host.settings.maxMemoryBytes, engine)
  sandbox = makeSandbox(engine, host)
}

host.serve<Job, Outcome>(async (job, reply) => {
  const outcome = sandbox.run(job)
  // Clearing up after a runaway is slow, and must take none of the next script's time.
  const isRunaway = engine.isBroken || host.stopped()
  if (isRunaway) await renew()
  reply(outcome)
  if (!isRunaway) await renew()
})
