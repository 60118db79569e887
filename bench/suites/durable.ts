// Durable runs against DBOS, on one PostgreSQL server with fsync on.
import { DBOS } from "@dbos-inc/dbos-sdk"
import { Effect, Layer, ManagedRuntime, Schema } from "effect"
import { Durable } from "../../src/durable/index.ts"
import { Task, Workflow } from "../../src/index.ts"
import { Database } from "../../src/node/index.ts"
import { databaseOn, serverUrl } from "../../test/support/postgres.ts"
import { compare } from "../harness.ts"

const Input = Schema.Struct({ key: Schema.String, steps: Schema.Int })
const Row = Schema.Struct({ index: Schema.Int, at: Schema.Date })

const Ours = Durable.make({
  name: "steps",
  version: 1,
  input: Input,
  success: Schema.Int,
  idempotencyKey: ({ key }) => key,
  workflow: ({ steps }) =>
    Effect.map(
      Workflow.repeat("steps", steps, (index) =>
        Task.make(
          "step",
          Effect.sync(() => ({ index, at: new Date() })),
          { schemas: { success: Row } },
        ),
      ),
      (rows) => rows.length,
    ),
})

const theirs = DBOS.registerWorkflow(
  async ({ steps }: typeof Input.Type) => {
    for (let index = 0; index < steps; index++) {
      await DBOS.runStep(() => Promise.resolve({ index, at: new Date() }), { name: "step" })
    }
    return steps
  },
  { name: "steps" },
)

let runs = 0

/** Runs `total` workflows, `atOnce` at a time. */
const load =
  (run: (input: typeof Input.Type) => Promise<number>, steps: number, atOnce: number, total: number) => () => {
    let left = total
    const worker = async () => {
      while (left-- > 0) {
        if ((await run({ key: String(runs++), steps })) !== steps) throw new Error("A run gave the wrong result")
      }
    }
    return Promise.all(Array.from({ length: atOnce }, worker))
  }

const measure = async (ourUrl: string, theirUrl: string) => {
  const runtime = ManagedRuntime.make(
    Layer.provide(Durable.layer([Ours]), Database.layer({ url: ourUrl, poolSize: 10 })),
  )
  DBOS.setConfig({
    name: "bench",
    systemDatabaseUrl: theirUrl,
    systemDatabasePoolSize: 10,
    enableOTLP: false,
    logLevel: "error",
  })
  await DBOS.launch()
  const versus = (steps: number, atOnce: number, total: number) => ({
    operations: steps * total,
    ours: load((input) => runtime.runPromise(Durable.run(Ours, input)), steps, atOnce, total),
    run: load((input) => DBOS.withNextWorkflowID(input.key, () => theirs(input)), steps, atOnce, total),
  })
  const cases = [
    { name: "a step of 10-step runs, 50 at once", ...versus(10, 50, 100), rounds: 7, target: { fasterBy: 2.5 } },
    { name: "a 10-step run alone", ...versus(10, 1, 10), operations: 10, rounds: 15, target: { atMost: 1 } },
    { name: "a step of 10-step runs, 500 at once", ...versus(10, 500, 500), rounds: 1, target: {} },
  ]
  for (const { run, target, ...comparison } of cases)
    await compare({ ...comparison, rivals: { DBOS: { run, ...target } } })
  await Promise.all([runtime.dispose(), DBOS.shutdown()])
}

await Effect.gen(function* () {
  const server = yield* serverUrl
  const [ours, theirs] = [yield* databaseOn(server), yield* databaseOn(server)]
  yield* Effect.promise(() => measure(ours, theirs))
}).pipe(Effect.scoped, Effect.runPromise)
