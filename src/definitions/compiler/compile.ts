// The one compiler: from a checked definition, wherever it came from, to core combinators.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Node from "../../core/kit/node.ts"
import * as Plan from "../../core/Plan.ts"
import * as Saga from "../../core/Saga.ts"
import * as Workflow from "../../core/Workflow.ts"
import type { Finding } from "../format/document.ts"
import { nameOf } from "../format/graph.ts"
import type { Host } from "../format/host.ts"
import { blamingMain, type Linked, type Unit } from "../format/link.ts"
import type { InvalidDefinition } from "../format/problems.ts"
import { type Kind, kindsOf, type Step } from "../format/steps.ts"
import { toDuration } from "../format/duration.ts"
import { type Builders, type Flow, type Input, type Role, through } from "./compiler.ts"
import type * as Guards from "./guards.ts"
import { into, retryPolicy } from "./policies.ts"
import * as Recovery from "./recovery.ts"
import { Site } from "./Site.ts"
import { started } from "./start.ts"
import * as Structure from "./structure.ts"
import * as Basic from "./tasks/basic.ts"
import * as Setting from "./tasks/set.ts"
import { undoable } from "./undo.ts"

interface Module extends Partial<typeof Guards> {
  readonly builders?: Partial<Builders<Kind>>
}

const optionalModules: ReadonlyArray<readonly [features: ReadonlyArray<string>, load: () => Promise<Module>]> = [
  [["http"], () => import("./tasks/http.ts")],
  [["sql", "transaction"], () => import("./tasks/sql.ts")],
  [["read", "write"], () => import("./tasks/files.ts")],
  [["shell"], () => import("./tasks/shell.ts")],
  [["script"], () => import("./tasks/script.ts")],
  [["wait"], () => import("./tasks/wait.ts")],
  [["rateLimit", "circuitBreaker"], () => import("./guards.ts")],
]

/** Whether a step can have an effect of its own, whose outcome a saga must know. */
const mayAct = (kind: Kind) => !(kind in Structure.builders) && kind !== "fail" && kind !== "wait"

const assemble = (
  { document }: Unit,
  host: Host,
  called: ReadonlyMap<string, Flow>,
  modules: ReadonlyArray<Module>,
) => {
  const builders = Object.assign({}, ...modules.map((module) => module.builders)) as Builders<Kind>
  const guards = modules.find((module) => module.limit !== undefined) as typeof Guards
  const findings: Array<Finding> = []

  const block = (site: Site, name: string): Flow => {
    const steps = site.items.map((item) => compile(item))
    if (steps.length === 1) return steps[0]!
    return through(
      Workflow.sequence(name, steps),
      Effect.map((results) => results.at(-1)),
    )
  }

  const build = (site: Site, role: Role): Flow => {
    const step = site.data as Step
    const kind = kindsOf(step)[0]!
    const name = role.name ?? nameOf(step)
    const inner = (key: string) => (site.optional(key) === undefined ? undefined : block(site.at(key), key))

    let flow = (builders[kind] as (input: Input<Kind>) => Flow)({ step, name, site, host, called, compile, block })
    if (step.timeout !== undefined) flow = Workflow.timeout(flow, toDuration(step.timeout))
    if (step.circuitBreaker !== undefined) flow = guards.protect(flow, name, step.circuitBreaker)
    if (step.rateLimit !== undefined) flow = guards.limit(flow, name, step.rateLimit)
    flow = into(flow, step.as)

    const retry = step.retry === undefined ? undefined : retryPolicy(site.at("retry"))
    const undos = { compensate: inner("compensate"), compensateUnfinished: inner("compensateUnfinished") }
    if (undos.compensate ?? undos.compensateUnfinished) flow = undoable(name, flow, { ...undos, retry })
    else if (role.inSaga === true && mayAct(kind)) flow = Saga.step(name, flow, { retry })
    else {
      if (retry !== undefined) flow = Workflow.retry(flow, retry)
      // The steps inside answer to the saga themselves: a real step around them would call their timeouts uncertain.
      const shown = Plan.make("SagaStep", name, [{ label: "ACTION", plan: flow.plan }])
      if (role.inSaga === true) flow = Node.shownAs(flow as Node.Node, shown)
    }
    const clauses = (site.optional("catch")?.items ?? []).map(
      (clause) => [clause.optional("when"), into(block(clause.at("steps"), "catch"), step.as)] as const,
    )
    if (clauses.length > 0) flow = Recovery.withCatch(flow, clauses)
    const [fallback, cleanUp] = [inner("fallback"), inner("finally")]
    if (fallback !== undefined) flow = Recovery.withFallback(flow, into(fallback, step.as))
    return cleanUp === undefined ? flow : Recovery.withFinally(flow, cleanUp)
  }

  /** The combinators have the last word on their own options, and what they refuse is a problem like any other. */
  const compile = (site: Site, role: Role = {}): Flow => {
    try {
      return build(site, role)
    } catch (thrown) {
      if (!Cause.isIllegalArgumentError(thrown)) throw thrown
      findings.push({ path: site.path, message: thrown.message.replace(/^[\w.]+: /, "") })
      return Workflow.make(nameOf(site.data as Step), Effect.die(thrown))
    }
  }

  return { flow: compile(new Site(document, [], document.data)), findings }
}

/** With no module to load, the effect is synchronous. */
export const compile = (
  { main, units }: Linked,
  hostOf: (unit: Unit) => Host,
): Effect.Effect<Flow, InvalidDefinition> => {
  const features = new Set(units.flatMap(({ review }) => review.features.map(({ name }) => name)))
  const needed = optionalModules.filter(([served]) => served.some((feature) => features.has(feature)))
  const loaded = Effect.forEach(needed, ([, load]) => Effect.promise(load), { concurrency: "unbounded" })
  return Effect.flatMap(loaded, (optional) => {
    const modules = [Basic, Setting, Structure, Recovery, ...optional]
    const flows = new Map<Unit, Flow>()
    const findings = units.flatMap((unit) => {
      const called = new Map(Array.from(unit.calls, ([path, other]) => [path, flows.get(other)!]))
      const { findings, flow } = assemble(unit, hostOf(unit), called, modules)
      flows.set(unit, started(flow, unit))
      return blamingMain(unit, findings)
    })
    return findings.length > 0 ? Effect.fail(main.document.invalid(findings)) : Effect.succeed(flows.get(main)!)
  })
}
