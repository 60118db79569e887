import { Effect, Schema } from "effect"
import { Bulkhead, Workflow, WorkflowContext } from "effect-flows"
import { Http } from "effect-flows/tasks"

export type Services = Readonly<Record<"identity" | "credit" | "fraud" | "ledger", string>>

export interface Application {
  readonly id: string
  readonly customer: string
  readonly cents: number
}

// Every service logs this id. It travels in the run's context, so no step has to pass it on.
const RequestId = WorkflowContext.key("requestId", Schema.String)

const call = Effect.fnUntraced(function* <A>(url: string, json: Schema.Json, schema: Schema.Codec<A, unknown>) {
  const headers = { "x-request-id": yield* WorkflowContext.require(RequestId) }
  return (yield* Http.post(url, { json, headers, schema })).body
})

// The credit bureau takes two calls at a time, however many applications are open.
const bureau = Bulkhead.makeUnsafe({ name: "credit bureau", concurrency: 2, queue: 100 })

const decide = (services: Services, { cents, customer }: Application) =>
  Workflow.make(
    "loan",
    Effect.gen(function* () {
      const person = yield* Workflow.make("identify", call(`${services.identity}/people`, { customer }, Schema.String))
      const { flagged, score } = yield* Workflow.parallel("checks", {
        score: call(`${services.credit}/scores`, { person }, Schema.Int).pipe(Bulkhead.limit(bureau)),
        flagged: call(`${services.fraud}/screenings`, { person }, Schema.Boolean),
      })
      return yield* Workflow.when("decision", score >= 650 && !flagged, {
        onTrue: Effect.as(call(`${services.ledger}/loans`, { person, cents }, Schema.Null), "approved"),
        onFalse: Effect.succeed("declined"),
      })
    }),
  )

/** Each application is a run with a context of its own, and one that fails does not stop the others. */
export const decideAll = (services: Services, applications: ReadonlyArray<Application>) =>
  Effect.forEach(
    applications,
    Effect.fnUntraced(function* (application) {
      const result = yield* Workflow.execute(decide(services, application), { context: { requestId: application.id } })
      const outcome = result.status === "Failed" ? `failed at ${result.failedStep}` : result.exit.value
      return { id: application.id, outcome }
    }),
    { concurrency: 20 },
  )
