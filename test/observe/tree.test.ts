import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Diagram, Saga, Task, Workflow } from "effect-flows"

const mustNotRun = (): never => {
  throw new Error("a diagram ran user code")
}
const task = (name: string) => Task.make(name, Effect.sync(mustNotRun))

it("draws every kind of node with its labels, and runs nothing", () => {
  const workflow = Workflow.sequence("checkout", [
    Task.make("validate", Effect.void, { retry: { times: 1 }, timeout: 5 }),
    Workflow.parallel("lookups", { stock: task("stock"), plain: Effect.void }),
    Workflow.when("is member", mustNotRun, { onTrue: task("discount"), onFalse: task("upsell") }),
    Workflow.match("region", mustNotRun, { eu: task("vat") }, { default: task("no tax") }),
    Workflow.fallback(Workflow.timeout(task("quote"), 5), task("list price")),
    Workflow.repeat("poll", 3, task("status")),
    Workflow.forEach("lines", [1], mustNotRun, { describe: { item: "line", source: "cart", body: task("pack") } }),
    Workflow.make("custom", Effect.void),
    Saga.make("pay", [
      Saga.step("charge", task("card"), { compensate: task("refund") }),
      Saga.step("mail", Effect.void),
    ]),
  ])
  expect(Diagram.tree(workflow)).toBe(`\
└── checkout [Sequence]
    ├── validate (Task)
    ├── lookups [Parallel]
    │   ├── stock (Task)
    │   └── plain (Task)
    ├── is member [Conditional]
    │   ├── When True -> discount (Task)
    │   └── When False -> upsell (Task)
    ├── region [Switch]
    │   ├── CASE "eu" -> vat (Task)
    │   └── DEFAULT -> no tax (Task)
    ├── quote [Fallback]
    │   ├── TRY (Primary) -> quote [Timeout]
    │   │   └── quote (Task)
    │   └── ON FAILURE -> list price (Task)
    ├── poll [Repeat]
    │   └── REPEAT 3 TIMES (index: iteration) -> status (Task)
    ├── lines [ForEach]
    │   └── FOR EACH (line IN cart) -> pack (Task)
    ├── custom
    └── pay [Saga]
        ├── STEP 1: charge
        │   ├── ACTION -> card (Task)
        │   └── REVERT -> refund (Task)
        └── STEP 2: mail
            └── ACTION -> mail (Task)
`)
})

it("keeps a name with control characters on its line", () => {
  expect(Diagram.tree(task("a\nb\u001b[2J"))).toBe("└── a\\nb\\u001b[2J (Task)\n")
})
