import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import type * as Fiber from "effect/Fiber"
import { format } from "effect/Formatter"
import * as Plan from "../Plan.ts"
import { enter, runChild, type Runnable } from "../internal/enter.ts"
import { rerunMark } from "../internal/reruns.ts"
import { CurrentFrame, Frame, type Role, type Wrapping } from "./frame.ts"
import { installedIn, noneInstalled } from "./installed.ts"
import { Run } from "./run.ts"
import { noTraits, type Traits, traits } from "./traits.ts"

export { runAlone, runAt, runChild } from "../internal/enter.ts"

export const TypeId = "~effect-flows/Workflow"

/** An Effect with a static plan. */
export interface Workflow<out A, out E = never, out R = never> extends Effect.Effect<A, E, R> {
  readonly [TypeId]: typeof TypeId
  readonly plan: Plan.Plan
}

export interface Node<out A = unknown, out E = unknown, out R = unknown> extends Workflow<A, E, R>, Runnable<A, E, R> {}

export type AnyEffect = Effect.Effect<unknown, unknown, unknown>
type AnyFiber = Fiber.Fiber<unknown, unknown>

const NodeProto = Object.assign(
  Effectable.Prototype<Node>({
    label: "Workflow",
    evaluate(fiber) {
      return enter(fiber, this, freeFormFrame(fiber, this))
    },
  }),
  { [TypeId]: TypeId },
)

function NodeImpl(this: Record<string, unknown>, role: Plan.Plan, run: unknown, shape: Shape | undefined) {
  this.plan = shape?.plan ?? role
  this.role = role
  this.run = run
  this.traits = shape?.traits ?? noTraits
  this.silent = shape?.silent ?? false
  this.wraps = shape?.wraps
  this.plain = shape?.plain
  this.shortcut = shape?.shortcut
}
NodeImpl.prototype = NodeProto

export interface Shape {
  /** The plan that users and diagrams see, where it is not the role. */
  readonly plan?: Plan.Plan | undefined
  readonly traits?: Traits | undefined
  readonly silent?: boolean | undefined
  readonly wraps?: Wrapping | undefined
  readonly plain?: AnyEffect | undefined
  readonly shortcut?: Runnable["shortcut"]
}

/** `run` is called each time that the node runs. If it throws, that is a defect of the node. */
export const make = <A, E, R>(
  role: Plan.Plan,
  run: (frame: Frame) => Effect.Effect<A, E, R>,
  shape?: Shape,
): Node<A, E, R> => new (NodeImpl as unknown as new (...args: Array<unknown>) => Node<A, E, R>)(role, run, shape)

export const isNode = <A, E, R>(effect: Effect.Effect<A, E, R>): effect is Node<A, E, R> =>
  (effect as Partial<Node> | undefined)?.[TypeId] === TypeId

const shapeOf = ({ plain, shortcut, silent, traits, wraps }: Node): Shape => ({
  plain,
  shortcut,
  silent,
  traits,
  wraps,
})

const anonymous = "effect"

/** Makes a node of a plain effect, called `name`. A node stays as it is, unless it wraps an effect with no name yet. */
export const adopt = <A, E, R>(effect: Effect.Effect<A, E, R>, name = anonymous): Node<A, E, R> => {
  if (!isNode(effect)) return make(Plan.make("Effect", name), () => effect, { plain: effect })
  const { plan, role, run, wraps } = effect
  if (name === anonymous || role.name !== anonymous || wraps?.subject.kind !== "Effect") return effect
  return make({ ...role, name }, run, { ...shapeOf(effect), plan: { ...plan, name } })
}

/** The same node, shown in diagrams as `plan`. */
export const shownAs = <A, E, R>(node: Node<A, E, R>, plan: Plan.Plan): Node<A, E, R> =>
  node.plan === plan ? node : make(node.role, node.run, { ...shapeOf(node), plan })

const label = traits("isLabel", "endsAsItsChild")

/** A node that only puts `workflow` under the name of `group`. */
export const labelled = (group: Plan.Plan, workflow: Node, shown = group): Node =>
  make(group, (frame) => runChild(frame, workflow, 1), { plan: shown, traits: label })

/** The node is a saga or a saga step, or a wrapper around one. */
export const standsForSaga = ({ traits, wraps }: Role): boolean =>
  traits.isSaga || traits.isSagaStep || wraps?.standsForSaga === true

/** What a node of `kind` needs in order to stand for `inner`, at the same path. */
export const wrapping = (inner: Node, kind: Plan.Kind): Wrapping => {
  const layers = new Map(inner.wraps?.layers)
  return {
    subject: inner.wraps?.subject ?? inner.role,
    layers: layers.set(kind, (layers.get(kind) ?? 0) + 1),
    rerunKinds: inner.wraps?.rerunKinds,
    standsForSaga: standsForSaga(inner),
  }
}

/** A node that stands for `inner`, under its name and at its path. `run` starts it with `runChild(frame, inner, 0)`. */
export const wrap = <A, E, R>(
  inner: Node,
  kind: Plan.Kind,
  run: (frame: Frame) => Effect.Effect<A, E, R>,
  shape?: Shape,
): Node<A, E, R> =>
  make(Plan.make(kind, inner.role.name, [{ plan: inner.plan }]), run, { wraps: wrapping(inner, kind), ...shape })

/** A node that makes its step only as it runs. `run` starts that with `runChild(frame, step, 0)`, at this node's path. */
export const late = <A, E, R>(plan: Plan.Plan, run: (frame: Frame) => Effect.Effect<A, E, R>): Node<A, E, R> => {
  const runLate = (frame: Frame) => {
    frame.run.hasLateNodes = true
    return run(frame)
  }
  return make(plan, runLate, { silent: true, wraps: { subject: plan, layers: new Map(), isLate: true } })
}

/** A wrapper that gets its inner node as an effect. If it runs that more than once, each run has its own path. */
export const wrapEffect = <A, E, R, B, E2, R2>(
  self: Effect.Effect<A, E, R>,
  kind: Plan.Kind,
  f: (effect: Effect.Effect<A, E, R>, frame: Frame) => Effect.Effect<B, E2, R2>,
  shape?: Shape,
): Node<B, E2, R2> => {
  const inner = adopt(self)
  const run = (frame: Frame) => {
    let runs = 0
    const mark = () => (++runs === 1 ? undefined : rerunMark(frame, runs))
    return f(
      Effect.suspend(() => runChild(frame, inner, 0, mark())),
      frame,
    )
  }
  const inside = inner.wraps?.rerunKinds ?? []
  const rerunKinds = inside.includes(kind) ? inside : [...inside, kind]
  return wrap(inner, kind, run, { ...shape, wraps: { ...wrapping(inner, kind), rerunKinds, mayHandle: true } })
}

/** A wrapper that neither diagrams nor interceptors see. */
export const through = <A, E, R, B, E2, R2>(
  inner: Node<A, E, R>,
  f: (effect: Effect.Effect<A, E, R>, frame: Frame) => Effect.Effect<B, E2, R2>,
): Node<B, E2, R2> => wrapEffect(inner, "Through", f, { plan: inner.plan, silent: true })

/** For code that `frame` runs on another fiber than its own: the steps that it starts do not count as forked. */
export const asCodeOf = <A, E, R>(frame: Frame, code: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  frame.run.naming === undefined
    ? code
    : Effect.withFiber((fiber) => {
        frame.fiber = fiber
        return code
      })

const hasFiber = (frame: Frame) => frame.fiber !== undefined

/** The frame of a node that free-form code starts. Outside any run, it starts one. */
export const freeFormFrame = (fiber: AnyFiber, node: Role, within = fiber.getRef(CurrentFrame)): Frame => {
  const installed = installedIn(fiber, within?.installed ?? noneInstalled)
  if (within === undefined) return new Frame(new Run(), undefined, node, undefined, 1, installed)
  // What a wrapper's own code starts must not take the path of a step inside the node that it wraps.
  const mark = within.node.wraps && { text: within.suffix(within.plan.kind) }
  const pathName = within.run.naming?.freeForm(node.role, within.nearest(hasFiber)?.fiber !== fiber)
  const frame = within.child(node, within.claim(pathName ?? node.role.name), mark, installed)
  frame.freeForm = true
  frame.pathName = pathName
  // A wrapper that goes on to another step has done something after all.
  for (let step: Frame | undefined = within; step?.skipReason !== undefined; step = step.within) {
    step.skipReason = undefined
  }
  return frame
}

const placeholder: Role = { role: Plan.make("Group", ""), traits: noTraits, silent: true, wraps: undefined }

/** The top of a run whose workflow is free-form code. */
export const rootFrame = (fiber: AnyFiber, runId: string | undefined): Frame =>
  new Frame(new Run(runId), undefined, placeholder, undefined, 0, installedIn(fiber, noneInstalled))

/** Runs free-form code beside a node's children, under a path of its own such as `check@condition`. */
export const aside = <A, E, R>(frame: Frame, key: string, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
  const beside = frame.child(placeholder, 0, { text: `@${key}` })
  // It only makes a choice, so it is no part of what a saga step's action does.
  beside.witness = undefined
  return Effect.provideService(effect, CurrentFrame, beside)
}

/** The plan of a step that may be a workflow, a plain effect, or a function that is not to be called yet. */
export const planOf = (step: unknown, name: string): Plan.Plan =>
  isNode(step as AnyEffect) ? (step as Node).plan : Plan.make("Effect", name)

/** What a user's function returned. Effect cannot run clean-up after a value that is no effect, so it is a defect here. */
export const returned = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.isEffect(effect)
    ? effect
    : Effect.die(new TypeError(`Expected the function to return an Effect, got ${format(effect)}`))
