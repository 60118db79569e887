import { assert, it } from "@effect/vitest"
import { Effect } from "effect"
import { Durable, Signal } from "effect-flows/durable"
import { Simulation } from "effect-flows/testing"
import { TestConsole } from "effect/testing"
import { Comment, makeImport } from "../../examples/tenant-import/import.ts"
import { story } from "../../examples/tenant-import/story.ts"
import { makeWarehouse } from "../../examples/tenant-import/warehouse.ts"
import { onFreshDatabase } from "../support/database.ts"

it.effect("an import loads all its files, and has each comment once, wherever a runner crashes", () =>
  Simulation.explore(
    () => {
      const warehouse = makeWarehouse()
      const { Import, LoadFile } = makeImport(warehouse)
      let comments: ReadonlyArray<string> = []
      return {
        durable: [Import, LoadFile],
        workflow: Effect.gen(function* () {
          const id = yield* Durable.start(Import, { id: "1", tenant: "acme", files: ["a.csv", "b.csv"] })
          for (const text of ["one", "two"]) yield* Signal.send(Comment, id, { text, closes: false })
          comments = (yield* Durable.await(Import, id)).comments
        }),
        invariant: ({ status }) => {
          const found = `${warehouse.files.size} files, and the comments ${comments.join()}`
          return (status === "Success" && found === "2 files, and the comments one,two") || `${status}: ${found}`
        },
      }
    },
    { faults: ["crash"], maxFaults: 1, orderings: 1 },
  ),
)

it.live("a tenant's imports take turns on PostgreSQL, and one that fails leaves nothing", () =>
  Effect.gen(function* () {
    yield* Effect.provide(story, onFreshDatabase)
    assert.deepStrictEqual(yield* TestConsole.logLines, [
      "loaded 3 files in 3 children",
      "the second import waits for the first",
      "15 rows. Mind the dates. Looks good",
      "cannot read e.pdf",
      "Failed, Success; the warehouse has 3 files",
    ])
  }).pipe(Effect.scoped, Effect.provide(TestConsole.layer)),
)
