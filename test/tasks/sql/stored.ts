import { join } from "node:path"
import { assert, expect } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { SqlError } from "effect/sql"
import { Task } from "effect-flows"
import { Durable } from "effect-flows/durable"
import { NodeFlows } from "effect-flows/node"
import { Files, Http, Shell, Sql } from "effect-flows/tasks"
import { serve } from "../../support/http.ts"
import { Boom } from "../../support/runs.ts"
import type { Tests } from "../databases.ts"
import { tempFolder, until } from "../support.ts"

class Item extends Schema.Class<Item>("Item")({ id: Schema.Number }) {}

export const stored = (it: Tests) => {
  it.effect("a replay gets each task's result or error back, with its class", () =>
    Effect.gen(function* () {
      const { requests, url } = yield* serve((response, request) =>
        response.writeHead(request.url === "/bad" ? 500 : 200).end('{"id":1}'),
      )
      const missing = join(yield* tempFolder, "none")
      const passes: Array<ReadonlyArray<unknown>> = []
      const steps = Effect.all([
        Effect.map(Http.get(url, { schema: Item }), (response) => response.body),
        Effect.map(Sql.query("SELECT 1 id", [], { schema: Item }), (rows) => rows[0]),
        Effect.flip(Http.get(`${url}/bad`)),
        Effect.flip(Files.read(missing)),
        Effect.flip(Shell.run("false")),
        Effect.flip(Sql.transaction("t", Sql.query("SELECT 1 / 0"))),
        Effect.flip(Sql.transaction("own", Effect.fail(new Boom({ code: 1 })), { schemas: { error: Boom } })),
      ])
      // The first runner is stopped in the last step, so the second replays the others.
      const last = Task.make(
        "last",
        Effect.suspend(() => (passes.length === 1 ? Effect.never : Effect.void)),
      )
      const flow = Durable.make({
        name: "tasks",
        version: 1,
        input: Schema.String,
        idempotencyKey: (key) => key,
        workflow: () =>
          Effect.andThen(
            Effect.map(Effect.orDie(steps), (results) => passes.push(results)),
            last,
          ),
      })
      const runner = () => Effect.provide(Durable.layer([flow], { shutdownGrace: 0 }))
      yield* runner()(
        Effect.andThen(
          Durable.start(flow, "a"),
          until(() => passes.length === 1),
        ),
      )
      yield* runner()(Durable.run(flow, "a"))

      const classes = [Item, Item, Http.HttpStatusError, Files.FileError, Shell.ShellExitError, SqlError.SqlError, Boom]
      expect(passes[1]!.map((result) => result!.constructor)).toEqual(classes)
      expect(passes[1]!.map(String)).toEqual(passes[0]!.map(String))
      assert.lengthOf(requests, 2)
    }).pipe(Effect.provide(NodeFlows.layer)),
  )
}
