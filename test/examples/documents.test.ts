import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { NodeFlows } from "effect-flows/node"
import { Files } from "effect-flows/tasks"
import { makeInbox } from "../../examples/documents/inbox.ts"
import { indexArchive } from "../../examples/documents/indexArchive.ts"

it.live("indexes the documents that it can read, and says what is wrong with the others", () =>
  Effect.gen(function* () {
    const { archive, output } = yield* makeInbox
    yield* indexArchive(archive, output)
    expect(yield* Files.readJson(output)).toEqual([
      { file: "LEASE.TXT", words: 16, keywords: ["tenant", "deposit"] },
      { file: "photo.png", problem: "UnknownFormat" },
      { file: "ticket 1.json", words: 10, keywords: ["kettle", "leaks"] },
      { file: "ticket 2.json", problem: "InvalidJson" },
    ])
  }).pipe(Effect.provide(NodeFlows.layer)),
)
