import { assert, describe, it } from "@effect/vitest"
import { Cause, Config, Context, Effect, Layer } from "effect"
import { Backoff, Diagram, Task, Workflow, WorkflowContext } from "effect-flows"
import { Decorators, Registry } from "effect-flows/definitions"
import { Boom, errorsOf, journal, timed, valueOf } from "../support/runs.ts"
import { settings } from "../tasks/support.ts"

const { build, definition, reference, task, workflow } = Decorators

const problemsOf = (source: object, options?: Decorators.Options<unknown, unknown>) =>
  Effect.map(Effect.flip(build(source, options)), ({ message }) => message.split("\n"))

/** A decorator as JavaScript may use it. */
const untyped = (decorator: unknown) => decorator as (value: unknown, context: object) => void

describe("steps", () => {
  it.effect("run by order and then as declared, in the tree that the combinators give", () =>
    Effect.gen(function* () {
      const inner = Workflow.parallel("inner", [Task.make("x", Effect.succeed("x"))])
      @definition()
      class Flow {
        @task({ order: 1 }) late() {
          return Effect.succeed("late")
        }
        @task({ name: "renamed" }) one() {
          return Effect.succeed("one")
        }
        @workflow() two() {
          return inner
        }
        @workflow({ order: -1 }) early() {
          return this.helper()
        }
        helper() {
          return Effect.succeed("early")
        }
      }
      const flow = yield* build(Flow)
      assert.deepStrictEqual(yield* flow, ["early", "one", ["x"], "late"])
      const same = [
        Workflow.make("early", Effect.void),
        Task.make("renamed", Effect.void),
        inner,
        Task.make("late", Effect.void),
      ]
      assert.strictEqual(Diagram.tree(flow), Diagram.tree(Workflow.sequence("Flow", same)))
    }),
  )

  it.effect("retry, with a timeout for each attempt", () =>
    Effect.gen(function* () {
      @definition({ name: "flow" })
      class Flow {
        attempts = 0
        @task({ retry: 2 }) flaky() {
          return Effect.suspend(() => (++this.attempts < 3 ? Effect.fail(new Boom({ code: 1 })) : Effect.void))
        }
        @workflow({ timeout: "1 second", retry: { times: 1, schedule: Backoff.constant("100 millis") } }) hangs() {
          return Effect.never
        }
      }
      const instance = new Flow()
      const { elapsed, exit } = yield* timed(Workflow.execute(yield* build(instance)))
      assert.deepStrictEqual([instance.attempts, elapsed], [3, 2100])
      assert.match(valueOf(exit).failedStep!, /^flow\/hangs/)
      assert.instanceOf(errorsOf(valueOf(exit).exit)[0], Cause.TimeoutError)
    }),
  )

  it.effect("run in parallel as the class says", () =>
    Effect.gen(function* () {
      const outcome = Effect.fnUntraced(function* (options: Decorators.ClassOptions) {
        @definition({ parallel: true, ...options })
        class Flow {
          @task() fails() {
            return Effect.delay(new Boom({ code: 1 }), 10)
          }
          @task() slow() {
            return Effect.delay(
              WorkflowContext.WorkflowContext.useSync((context) => context.set("slow", true)),
              50,
            )
          }
        }
        const { elapsed, exit } = yield* timed(Workflow.execute(yield* build(Flow)))
        return [elapsed, valueOf(exit).context]
      })
      assert.deepStrictEqual(yield* outcome({}), [50, { slow: true }])
      assert.deepStrictEqual(yield* outcome({ failFast: true }), [10, {}])
      assert.deepStrictEqual(yield* outcome({ shareContext: false }), [50, {}])
    }),
  )

  it.effect("are left out by a Config, which is read at build", () =>
    Effect.gen(function* () {
      let calls = 0
      @definition()
      class Flow {
        @task({ when: Config.Boolean("AUDIT") }) audit() {
          return Effect.succeed(++calls)
        }
      }
      const under = (AUDIT: string) => Effect.provide(build(Flow), settings({ AUDIT }))
      assert.deepStrictEqual(yield* yield* under("false"), [])
      const flow = yield* under("true")
      assert.deepStrictEqual([yield* flow, yield* flow], [[1], [1]])
      assert.strictEqual((yield* Effect.flip(under("perhaps")))._tag, "ConfigError")
    }),
  )

  it.effect("get services from layers, and arguments from an instance", () =>
    Effect.gen(function* () {
      class Greeting extends Context.Service<Greeting, string>()("Greeting") {}
      @definition()
      class Flow {
        readonly #who: string
        constructor(who: string) {
          this.#who = who
        }
        @task() greet() {
          return Greeting.useSync((greeting) => `${greeting}, ${this.#who}`)
        }
      }
      const flows = yield* Effect.all([build(new Flow("Ada")), build(new Flow("Bo"))])
      const results = yield* Effect.provide(Effect.all(flows), Layer.succeed(Greeting, "Hello"))
      assert.deepStrictEqual(results, [["Hello, Ada"], ["Hello, Bo"]])
    }),
  )

  it.effect("are inherited and overridden, without changing the base class", () =>
    Effect.gen(function* () {
      @definition()
      class Base {
        @task() one() {
          return Effect.succeed("base one")
        }
        @task() two() {
          return Effect.succeed("base two")
        }
      }
      @definition()
      class Sub extends Base {
        @task({ order: 1 }) override one() {
          return Effect.succeed("sub one")
        }
        override two() {
          return Effect.succeed("sub two")
        }
        @task() three() {
          return Effect.succeed("sub three")
        }
      }
      assert.deepStrictEqual(yield* yield* build(Sub), ["sub two", "sub three", "sub one"])
      assert.deepStrictEqual(yield* yield* build(Base), ["base one", "base two"])
    }),
  )
})

describe("references", () => {
  it.effect("fill fields from the registry and from other classes, each built once", () =>
    Effect.gen(function* () {
      const { entries, note } = journal()
      @definition()
      class Outer {
        @reference("notify") notify!: (text: string) => Effect.Effect<void>
        @reference(() => Inner) inner!: Decorators.Built<typeof Inner>
        @reference(() => Inner) unused!: Decorators.Built<typeof Inner>
        @workflow() first() {
          return this.inner
        }
        @task() second() {
          return this.notify("notified")
        }
      }
      @definition()
      class Inner {
        @task() work() {
          entries.push("built")
          return note("worked")
        }
      }
      const flow = yield* build(Outer, { registry: Registry.make({ notify: note }) })
      yield* flow
      assert.deepStrictEqual(entries, ["built", "worked", "notified"])
      assert.deepStrictEqual(
        flow.plan.children.map(({ plan }) => plan.name),
        ["Inner", "second"],
      )
    }),
  )

  it.effect("cannot form a cycle", () =>
    Effect.gen(function* () {
      @definition()
      class Ping {
        @reference(() => Pong) pong!: Effect.Effect<unknown, unknown>
        @workflow() go() {
          return this.pong
        }
      }
      @definition()
      class Pong {
        @reference(Ping) ping!: Effect.Effect<unknown, unknown>
        @workflow() go() {
          return this.ping
        }
      }
      const error = yield* Effect.flip(build(Ping))
      assert.instanceOf(error, Decorators.WorkflowCycle)
      assert.strictEqual(error.message, 'A workflow cannot run itself: "Ping" -> "Pong" -> "Ping"')
    }),
  )

  it.effect("must name what is registered or decorated", () =>
    Effect.gen(function* () {
      class Plain {}
      @definition()
      class Typo {
        @reference("notfy") notify!: Effect.Effect<void>
        @workflow() go() {
          return this.notify
        }
      }
      @definition()
      class Undecorated {
        @reference(Plain) plain!: Effect.Effect<unknown, unknown>
        @workflow() go() {
          return this.plain
        }
      }
      assert.deepStrictEqual(yield* problemsOf(Typo, { registry: Registry.make({ notify: Effect.void }) }), [
        'Typo: notify: No workflow is registered as "notfy". Did you mean "notify"?',
      ])
      assert.deepStrictEqual(yield* problemsOf(Undecorated), [
        "Plain: The class needs @Decorators.definition()",
        "Plain: The class needs a method with @Decorators.task() or @Decorators.workflow()",
      ])
    }),
  )
})

describe("misuse", () => {
  it.effect("is refused at build, with every problem", () =>
    Effect.gen(function* () {
      const loose = untyped(task())
      @definition({ paralel: true } as never)
      class Flow {
        @loose static shared() {
          return Effect.void
        }
        @loose field = Effect.void
        @loose #hidden() {
          return Effect.void
        }
        @task() @workflow() twice() {
          return this.#hidden()
        }
        @task({ order: NaN }) unordered() {
          return Effect.void
        }
        @task({ retry: -1 }) negative() {
          return Effect.void
        }
        @loose nothing() {}
        @loose async promised() {}
        @loose needy(text: string) {
          return Effect.succeed(text)
        }
        @task() throws(): Effect.Effect<void> {
          throw new Error("no")
        }
      }
      assert.sameMembers(yield* problemsOf(Flow), [
        'Flow: @definition has no option "paralel". Did you mean "parallel"?',
        "Flow: shared: @task cannot be on a static member",
        "Flow: field: @task belongs on a method, not on this field",
        "Flow: #hidden: @task cannot be on a private member",
        "Flow: twice: @task cannot share its place with another of these decorators",
        'Flow: unordered: @task needs "order" to be a finite number, got NaN',
        'Flow: negative: @task: "times" must be a whole number of at least 0, got -1',
        "Flow: nothing: The method must return an Effect, got undefined",
        "Flow: promised: The method must return an Effect, got a promise. Wrap the work in Task.promise",
        "Flow: needy: The method cannot have parameters",
        "Flow: throws: The method threw: no",
      ])
    }),
  )

  it.effect("includes a constructor that throws", () =>
    Effect.gen(function* () {
      @definition()
      class Flow {
        constructor() {
          throw new Error("no")
        }
      }
      assert.deepStrictEqual(yield* problemsOf(Flow), ["Flow: The constructor threw: no"])
    }),
  )

  it("that would leave no mark throws at once", () => {
    assert.throws(() => untyped(task)(() => {}, { kind: "method" }), /call it, as in @Decorators.task\(\)/)
    assert.throws(() => untyped(task())({}, "legacy" as never), /experimentalDecorators/)
  })
})
