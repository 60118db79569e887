// From a decorated instance to a definition whose steps `use` what its methods return.
import type { ConfigError } from "effect/Config"
import * as Effect from "effect/Effect"
import { format } from "effect/Formatter"
import * as Result from "effect/Result"
import { withPolicies } from "../../core/kit/policies.ts"
import * as Node from "../../core/kit/node.ts"
import * as Task from "../../core/Task.ts"
import * as Workflow from "../../core/Workflow.ts"
import type { Flow } from "../compiler/compiler.ts"
import * as Definition from "../Definition.ts"
import { type Finding, locate } from "../format/document.ts"
import { WorkflowCycle } from "../internal/WorkflowCycle.ts"
import * as Registry from "../Registry.ts"
import { inspect, pathOf } from "./inspect.ts"
import type { Class, Mark } from "./marks.ts"

/** Why a class could not be built. */
export type BuildError = Definition.InvalidDefinition | WorkflowCycle | ConfigError

const messageOf = (thrown: unknown) => (thrown instanceof Error ? thrown.message : format(thrown))

/** Runs the user's code, and gives what it throws as a problem. */
const attempt = <A>(what: string, run: () => A): Result.Result<A, string> =>
  Result.try({ try: run, catch: (thrown) => `${what} threw: ${messageOf(thrown)}` })

const stepOf = (instance: object, { context, decorator, given }: Mark<"task" | "workflow">) =>
  Result.gen(function* () {
    const method = Reflect.get(instance, context.name!) as () => unknown
    if (method?.length > 0) return yield* Result.fail("The method cannot have parameters")
    const effect = yield* attempt("The method", () => method.call(instance))
    if (!Effect.isEffect(effect)) {
      const got = effect instanceof Promise ? "a promise. Wrap the work in Task.promise" : format(effect)
      return yield* Result.fail(`The method must return an Effect, got ${got}`)
    }
    const { name = String(context.name), retry, timeout } = given
    const policies = { timeout, retry: typeof retry === "number" ? { times: retry } : retry }
    const keepsName = Node.isNode(effect) && given.name === undefined
    const step = decorator === "task" ? Task.make(name, effect) : keepsName ? effect : Workflow.make(name, effect)
    const guarded = yield* Result.try({
      try: () => withPolicies(`@${decorator}`, step as Node.Node, policies),
      catch: messageOf,
    })
    return decorator === "task" ? Node.shownAs(guarded, step.plan) : guarded
  })

/** An arrow function has no prototype, and stands for a class that is declared later. */
const classOf = (target: Class | (() => Class)) =>
  Result.flatMap(
    attempt("The reference", () => (target.prototype === undefined ? (target as () => unknown)() : target)),
    (found) =>
      typeof found === "function" ? Result.succeed(found) : Result.fail(`Expected a class, got ${format(found)}`),
  )

export const assemble = (root: object, registry: Registry.Registry<unknown, unknown>) => {
  const built = new Map<object, Flow>()

  const build = Effect.fnUntraced(function* (
    source: object,
    outer: ReadonlyArray<Class>,
  ): Effect.fn.Return<Flow, BuildError> {
    const isClass = typeof source === "function"
    const kind = (isClass ? source : (source.constructor ?? Object)) as Class
    const trail = [...outer, kind]
    if (outer.includes(kind)) {
      return yield* new WorkflowCycle({ workflows: trail.slice(outer.indexOf(kind)).map(({ name }) => name) })
    }
    const invalid = (findings: ReadonlyArray<Finding>) => locate({ name: kind.name }).invalid(findings)
    const made = attempt("The constructor", () => (isClass ? new kind() : source))
    if (Result.isFailure(made)) return yield* invalid([{ path: [], message: made.failure }])
    const instance = made.success
    const { findings, options, references, steps } = inspect(instance)
    const report = (mark: Mark, message: string) => findings.push({ path: pathOf(mark), message })

    const resolve = Effect.fnUntraced(function* ({ given }: Mark<"reference">) {
      if (typeof given === "string") {
        return Result.mapError(yield* Effect.result(Registry.get(registry, given)), messageOf)
      }
      const target = classOf(given)
      if (Result.isFailure(target)) return target
      return Result.succeed(built.get(target.success) ?? (yield* build(target.success, trail)))
    })
    let isInjected = true
    for (const mark of references) {
      const found: Result.Result<unknown, string> = yield* resolve(mark)
      if (Result.isSuccess(found) && Reflect.set(instance, mark.context.name!, found.success)) continue
      report(mark, Result.isFailure(found) ? found.failure : "The field cannot be written")
      isInjected = false
    }
    // The methods would only stumble over the empty field.
    if (!isInjected) return yield* invalid(findings)

    const entries: Array<readonly [string, Flow]> = []
    for (const mark of steps) {
      const isWanted: unknown = mark.given.when === undefined || (yield* mark.given.when)
      if (typeof isWanted !== "boolean") report(mark, `"when" must give true or false, got ${format(isWanted)}`)
      if (isWanted !== true) continue
      const step = stepOf(instance, mark)
      if (Result.isSuccess(step)) entries.push([String(entries.length), step.success])
      else report(mark, step.failure)
    }
    if (findings.length > 0) return yield* invalid(findings)

    const { failFast = false, name = kind.name, parallel = false, shareContext } = options
    const uses = entries.map(([use]) => ({ use }))
    const definition = parallel ? { name, parallel: uses, failFast, shareContext } : { name, steps: uses }
    // A definition has at least one step, while conditions may leave a class with none.
    const flow =
      uses.length === 0
        ? Workflow.sequence(name, [])
        : yield* Definition.build(definition, { registry: Registry.make(entries) })
    built.set(kind, flow)
    return flow
  })

  return build(root, [])
}
