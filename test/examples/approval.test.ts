import { assert, it } from "@effect/vitest"
import { Effect } from "effect"
import { TestConsole } from "effect/testing"
import { story } from "../../examples/approval/story.ts"
import { onFreshDatabase } from "../support/database.ts"

it.live("an expense outlasts its runner, and is then paid or released without being held again", () =>
  Effect.gen(function* () {
    yield* Effect.andThen(story(true), story(false))
    const before = [
      "holding 4200 cents",
      'waiting for "expense/decision"',
      "the runner has stopped, and another starts",
    ]
    assert.deepStrictEqual(yield* TestConsole.logLines, [
      ...before,
      "paid 4200 cents",
      "approved by Ann",
      ...before,
      "released 4200 cents",
      "rejected by Ann",
    ])
  }).pipe(Effect.provide([onFreshDatabase, TestConsole.layer])),
)
