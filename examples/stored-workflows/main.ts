import { Console, Effect, Layer } from "effect"
import { Diagram, Workflow } from "effect-flows"
import { Definition, DefinitionStore, Registry } from "effect-flows/definitions"
import { Sql } from "effect-flows/tasks"
import { scratchDatabase } from "../support/database.ts"

// The code supplies the steps, and the database says how they fit together.
const registry = Registry.make({
  "create account": Console.log("  account created"),
  "send welcome": Console.log("  welcome sent"),
  "start trial": Console.log("  trial started"),
})

const signUp = `
name: sign up
steps:
  - use: onboard
  - if: \${plan == "trial"}
    then: { use: start trial }
`

const run = Effect.fnUntraced(function* (name: string, context = {}) {
  yield* Console.log(`Running ${name}`)
  const { exit } = yield* Workflow.execute(DefinitionStore.run(name, { registry }), { context })
  yield* exit
})

const program = Effect.gen(function* () {
  yield* DefinitionStore.save({ name: "onboard", steps: [{ instanceName: "create account" }] })
  yield* run("onboard")

  // An edit in plain SQL takes effect on the next run.
  yield* Sql.update(`INSERT INTO workflow_steps (workflow_id, name, instance_name, order_index)
    SELECT id, 'welcome', 'send welcome', 2 FROM workflow WHERE name = 'onboard'`)
  yield* run("onboard")

  // A whole definition is stored by version, and can use the rows above.
  yield* DefinitionStore.saveDefinition(yield* Definition.parse(signUp), { registry })
  yield* run("sign up", { plan: "trial" })
  yield* Console.log(Diagram.tree(yield* DefinitionStore.build("sign up", { registry })))

  // A bad version never gets in.
  const typo = yield* Definition.parse(signUp.replace("onboard", "onbaord"), { file: "sign-up.yaml" })
  yield* DefinitionStore.saveDefinition(typo, { registry }).pipe(
    Effect.catchTag("InvalidDefinition", ({ message }) => Console.log(`Refused: ${message}`)),
  )
})

await Effect.runPromise(Effect.provide(program, Layer.provideMerge(DefinitionStore.layer, scratchDatabase)))
