// The entry of a worker that runs scripts.
import { connect } from "../../threads/internal/channel.ts"
import { boot } from "./engine.ts"
import type { ScriptHost } from "./globals.ts"
import type { Job, Outcome } from "./protocol.ts"
import { run } from "./sandbox.ts"

const host: ScriptHost = connect()
let engine = await boot(host.settings.maxMemoryBytes)

host.serve<Job, Outcome>(async (job, reply) => {
  const outcome = run(engine, host, job)
  // Before the reply, so that it takes none of the next script's time.
  if (engine.isBroken) engine = await boot(host.settings.maxMemoryBytes)
  reply(outcome)
})
