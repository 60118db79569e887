// A web service that scores text with a Python library. It reads PORT, PYTHON and VADER_LEXICON from the environment.
import { createServer } from "node:http"
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Config, Console, Effect, Layer } from "effect"
import { HttpRouter, HttpServer, HttpServerRequest, HttpServerResponse } from "effect/http"
import { page } from "./page.ts"
import { analyze, VaderLive } from "./sentiment.ts"

const refuse = (status: number, error: string) => HttpServerResponse.json({ error }, { status })

const scores = Effect.gen(function* () {
  const { text } = yield* HttpServerRequest.ParsedSearchParams
  if (typeof text !== "string" || text.trim() === "") return yield* refuse(400, "Give one text: /analyze?text=...")
  return yield* Effect.matchEffect(analyze(text), {
    onSuccess: HttpServerResponse.json,
    onFailure: (error) => Effect.andThen(Effect.logError(error), refuse(503, "The text could not be scored")),
  })
})

const Routes = Layer.mergeAll(
  HttpRouter.add("GET", "/", HttpServerResponse.html(page)),
  HttpRouter.add("GET", "/analyze", scores),
)

const Server = NodeHttpServer.layerConfig(createServer, {
  host: Config.succeed("127.0.0.1"),
  port: Config.Int("PORT").pipe(Config.withDefault(3000)),
})

HttpRouter.serve(Routes, { disableListenLog: true, disableLogger: true }).pipe(
  Layer.tap(() => HttpServer.addressFormattedWith((url) => Console.log(`Listening on ${url}`))),
  Layer.provide(Server),
  Layer.provide(VaderLive),
  Layer.launch,
  NodeRuntime.runMain,
)
