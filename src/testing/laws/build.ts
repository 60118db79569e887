import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import * as Saga from "../../core/Saga.ts"
import * as Task from "../../core/Task.ts"
import * as Workflow from "../../core/Workflow.ts"
import { note, noteAndCount } from "./observe.ts"
import type { Tree } from "./trees.ts"

/** What a generated task fails with. */
export class TaskFailed extends Schema.TaggedError<TaskFailed>()("TaskFailed", { task: Schema.String }) {
  override get message(): string {
    return `Task "${this.task}" failed`
  }
}

type Built<R> = Workflow.Workflow<unknown, TaskFailed | Cause.TimeoutError | Saga.RollbackIncomplete, R>
type Leaf = Extract<Tree, { kind: "Task" }>

const pause = (millis: number) => (millis > 0 ? Effect.sleep(millis) : Effect.void)

const action = Effect.fnUntraced(function* ({ failures, millis, name }: Leaf) {
  const run = yield* noteAndCount(`start ${name}`)
  yield* Effect.onInterrupt(pause(millis), () => note(`stop ${name}`))
  yield* note(`${run > failures ? "done" : "fail"} ${name}`)
  return run > failures ? name : yield* new TaskFailed({ task: name })
})

const sagaStep = (leaf: Leaf) =>
  Saga.step(leaf.name, action(leaf), { compensate: Effect.andThen(note(`undo ${leaf.name}`), pause(leaf.millis)) })

const assemble = <R>(tree: Tree, leaf: (task: Leaf) => Built<R>): Built<R> => {
  const child = (inner: Tree) => assemble(inner, leaf)
  switch (tree.kind) {
    case "Task":
      return leaf(tree)
    case "Sequence":
      return Workflow.sequence("sequence", tree.steps.map(child)) as Built<R>
    case "Parallel":
      return Workflow.parallel("parallel", tree.steps.map(child), tree) as Built<R>
    case "ForEach":
      return Workflow.forEach("forEach", Array.from({ length: tree.items }), () => child(tree.body), {
        concurrency: tree.concurrency,
      })
    case "Conditional":
      return Workflow.when("when", tree.condition, { onTrue: child(tree.body) })
    case "Retry":
      return Workflow.retry(child(tree.body), { times: tree.times, schedule: Schedule.spaced(tree.millis) })
    case "Timeout":
      return Workflow.timeout(child(tree.body), tree.millis)
    case "Fallback":
      return Workflow.fallback(child(tree.body), child(tree.other))
    case "Saga":
      return Saga.make("saga", assemble(tree.body, sagaStep))
  }
}

/**
 * The workflow that a tree stands for. Task t1 notes `start t1`, then `done t1`, `fail t1` or, if interrupted,
 * `stop t1`. Its undo notes `undo t1`.
 */
export const build = (
  tree: Tree,
): Workflow.Workflow<unknown, TaskFailed | Cause.TimeoutError | Saga.RollbackIncomplete> =>
  assemble(tree, (leaf) => Task.make(leaf.name, action(leaf)))
