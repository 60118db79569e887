// These assertions are checked by `tsc`.
import { expectTypeOf, it } from "@effect/vitest"
import { type Cause, Effect, type FileSystem, Schema, type Stream } from "effect"
import type { HttpClient, HttpClientRequest } from "effect/http"
import type { ChildProcessSpawner } from "effect/process"
import type { SqlClient, SqlError } from "effect/sql"
import { RateLimiter, Workflow } from "effect-flows"
import { Files, Http, Shell, Sql } from "effect-flows/tasks"

type Flow<A, E = never, R = never> = Workflow.Workflow<A, E, R>
type Timeout = Cause.TimeoutError
type Mail = { readonly mail: true }
type User = { readonly id: number }

const schema = Schema.Struct({ id: Schema.Number })
const send = Effect.succeed("") as Effect.Effect<string, "send", Mail>

it("a response's body follows `as` and `schema`, and options add their errors", () => {
  type Request<A, E = never, R = never> = Flow<
    Http.Response<A>,
    Http.HttpError | Timeout | E,
    HttpClient.HttpClient | R
  >
  expectTypeOf(Http.get("/")).toEqualTypeOf<Request<string>>()
  expectTypeOf(Http.get("/", { retry: Http.retryTransient() })).toEqualTypeOf<Request<string>>()
  expectTypeOf(Http.put("/", { as: "bytes", body: "" })).toEqualTypeOf<Request<Uint8Array>>()
  expectTypeOf(Http.delete("/", { as: "json" })).toEqualTypeOf<Request<Schema.Json>>()
  expectTypeOf(Http.post("/", { json: 1, schema })).toEqualTypeOf<Request<User>>()
  expectTypeOf(Http.get("/", { request: (request) => request })).toEqualTypeOf<Request<string>>()
  const request = (request: HttpClientRequest.HttpClientRequest) => Effect.as(send, request)
  expectTypeOf(Http.get("/", { request })).toEqualTypeOf<Request<string, "send", Mail>>()
  const limiter = RateLimiter.makeUnsafe({ limits: [{ algorithm: "leakyBucket", limit: 1, per: 1 }] })
  expectTypeOf(Http.get("/", { rateLimit: { limiter } })).toEqualTypeOf<
    Request<string, RateLimiter.RateLimitExceeded>
  >()
  // @ts-expect-error A GET has no body.
  expectTypeOf(() => Http.get("/", { json: 1 })).toBeFunction()
})

it("rows follow `schema`, and a transaction keeps its body's types", () => {
  type Db = SqlClient.SqlClient
  type Failure = SqlError.SqlError
  expectTypeOf(Sql.query("q")).toEqualTypeOf<Flow<ReadonlyArray<Sql.Row>, Failure, Db>>()
  expectTypeOf(Sql.query("q", [], { schema, timeout: 1 })).toEqualTypeOf<
    Flow<ReadonlyArray<User>, Failure | Sql.SqlRowError | Timeout, Db>
  >()
  expectTypeOf(Sql.update("q")).toEqualTypeOf<Flow<number, Failure, Db>>()
  expectTypeOf(Sql.batch("q", [])).toEqualTypeOf<Flow<ReadonlyArray<number>, Failure, Db>>()
  expectTypeOf(Sql.call("q")).toEqualTypeOf<Flow<Sql.CallResult, Failure, Db>>()
  expectTypeOf(Sql.stream("q")).toEqualTypeOf<Stream.Stream<Sql.Row, Failure, Db>>()
  expectTypeOf(Sql.stream("q", [], { schema, timeout: 1 })).toEqualTypeOf<
    Stream.Stream<User, Failure | Sql.SqlRowError | Timeout, Db>
  >()
  const each = Sql.forEachRow("q", [], (row) => (expectTypeOf(row).toEqualTypeOf<User>(), send), { schema })
  expectTypeOf(each).toEqualTypeOf<Flow<number, Failure | Sql.SqlRowError | "send", Db | Mail>>()
  expectTypeOf(Sql.transaction("t", send, { retry: Sql.retryConflicts() })).toEqualTypeOf<
    Flow<string, Failure | "send", Db | Mail>
  >()
})

it("a retry policy for any error does not widen the errors", () => {
  type Db = SqlClient.SqlClient
  const retry = Sql.retryConflicts()
  expectTypeOf(Sql.transaction("t", Effect.void, { retry })).toEqualTypeOf<Flow<void, SqlError.SqlError, Db>>()
  expectTypeOf(Sql.update("q", [], { retry })).toEqualTypeOf<Flow<number, SqlError.SqlError, Db>>()
  expectTypeOf(Sql.forEachRow("q", [], () => Effect.void, { retry })).toEqualTypeOf<
    Flow<number, SqlError.SqlError, Db>
  >()
  expectTypeOf(Sql.query("q", [], { retry })).toEqualTypeOf<Flow<ReadonlyArray<Sql.Row>, SqlError.SqlError, Db>>()
})

it("files and commands have a timeout error only with a timeout", () => {
  type File<A, E = never> = Flow<A, Files.FileError | E, FileSystem.FileSystem>
  expectTypeOf(Files.read("f")).toEqualTypeOf<File<string>>()
  expectTypeOf(Files.readJson("f")).toEqualTypeOf<File<Schema.Json>>()
  expectTypeOf(Files.readJson("f", { schema })).toEqualTypeOf<File<User>>()
  expectTypeOf(Files.write("f", "", { timeout: 1 })).toEqualTypeOf<File<void, Timeout>>()
  type Command<A, E = never> = Flow<Shell.Output<A>, Shell.ShellError | E, ChildProcessSpawner.ChildProcessSpawner>
  expectTypeOf(Shell.run("c")).toEqualTypeOf<Command<string>>()
  expectTypeOf(Shell.run("c", [], { as: "bytes", timeout: 1 })).toEqualTypeOf<Command<Uint8Array, Timeout>>()
})

it("the place where a task is used does not widen its type", () => {
  const all = Workflow.sequence("all", [
    Http.get("/"),
    Sql.query("q"),
    Files.readJson("f"),
    Shell.run("c"),
    Sql.transaction("t", Sql.update("q")),
    Sql.forEachRow("q", [], () => Effect.void),
  ])
  expectTypeOf(all).toEqualTypeOf<
    Flow<
      [Http.Response, ReadonlyArray<Sql.Row>, Schema.Json, Shell.Output, number, number],
      Http.HttpError | Timeout | SqlError.SqlError | Files.FileError | Shell.ShellError,
      HttpClient.HttpClient | SqlClient.SqlClient | FileSystem.FileSystem | ChildProcessSpawner.ChildProcessSpawner
    >
  >()
  // @ts-expect-error Only a schema gives rows a type.
  const rows: Effect.Effect<ReadonlyArray<User>, unknown, unknown> = Sql.query("q")
  // @ts-expect-error Only a schema gives a body a type.
  const response: Effect.Effect<Http.Response<User>, unknown, unknown> = Http.get("/")
  expectTypeOf([rows, response]).toBeArray()
})
