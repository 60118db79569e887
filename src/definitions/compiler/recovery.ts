// Errors in a definition: `fail` raises one, `catch` and `fallback` handle one, and `finally` runs in any case.
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Predicate from "effect/Predicate"
import { keepOnly } from "../../core/kit/attempts.ts"
import { makeStore } from "../../core/kit/contextStore.ts"
import { isUncertain } from "../../core/kit/doubt.ts"
import { joinCauses, recoverable } from "../../core/kit/failure.ts"
import { afterChild } from "../../core/kit/fibers.ts"
import type { Frame } from "../../core/kit/frame.ts"
import * as Node from "../../core/kit/node.ts"
import { decide, isPausing } from "../../core/kit/seam.ts"
import * as Plan from "../../core/Plan.ts"
import * as Workflow from "../../core/Workflow.ts"
import { StepFailed } from "../internal/errors.ts"
import { withLocals } from "../internal/stores.ts"
import { textOf } from "../template/parts.ts"
import { print } from "../template/values.ts"
import { type Builders, type Flow, inContext, through } from "./compiler.ts"
import type { Getter, Site } from "./Site.ts"
import { conditionAt, sourceOf } from "./structure.ts"
import { isPlain } from "./leaves.ts"
import { traits } from "../../core/kit/traits.ts"

/** An error as data, which can be logged, sent and stored. */
const asData = (error: unknown) => {
  if (!Predicate.isObject(error)) return { tag: null, message: String(error) }
  const { _tag = null, ...fields } = { ...error, _tag: error["_tag"] }
  return { ...fields, tag: _tag === "StepFailed" ? error["tag"] : _tag, message: error["message"] ?? "" }
}

/** An error that is being handled. */
interface Handled {
  /** What expressions read as `error`. */
  readonly data: object
  readonly cause: Cause.Cause<unknown>
}

/** Innermost first. */
const BeingHandled = Context.Reference<ReadonlyArray<Handled>>("effect-flows/Definition/BeingHandled", {
  defaultValue: () => [],
})

const leavesDoubt = (cause: Cause.Cause<unknown>) =>
  cause.reasons.some((reason) => reason._tag === "Fail" && isUncertain(reason.error))

const withError = (data: object) => inContext((context) => withLocals(context, makeStore({ error: data })))

/** What `through` takes, to run steps that handle `cause`. */
const handling = (cause: Cause.Cause<unknown>, error: unknown) => (steps: Node.AnyEffect) => {
  const data = asData(error)
  return Effect.updateService(withError(data)(steps), BeingHandled, (outer) => [{ data, cause }, ...outer])
}

/** A `when`. If it cannot be evaluated, the error that it was asked about goes on up beside that failure. */
export const errorTestAt = (site: Site | undefined): ((error: unknown) => Effect.Effect<boolean, unknown, unknown>) => {
  if (site === undefined) return () => Effect.succeed(true)
  const condition = conditionAt(site)
  return (error) =>
    Effect.catchCause(withError(asData(error))(condition) as Effect.Effect<boolean, unknown>, (own) =>
      Effect.failCause(joinCauses([own, Cause.fail(error)])),
    )
}

export const withFallback = (flow: Flow, other: Flow): Flow => {
  const seeing = (error: unknown) => through(other, handling(Cause.fail(error), error))
  return Node.shownAs(Workflow.fallback(flow, seeing) as Node.Node, Workflow.fallback(flow, other).plan)
}

export const withCatch = (flow: Flow, clauses: ReadonlyArray<readonly [when: Site | undefined, steps: Flow]>): Flow => {
  const primary = Node.adopt(flow)
  const tests = clauses.map(([when]) => errorTestAt(when))
  const plan = Plan.make("Fallback", primary.role.name, [
    { label: "TRY", plan: primary.plan },
    ...clauses.map(([when, { plan }]) => ({ label: when ? `CATCH (${sourceOf(when.data)})` : "CATCH", plan })),
  ])

  /** When several branches have failed, a clause must hold for all their errors, or it would swallow the others. */
  const choose = Effect.fnUntraced(function* (errors: ReadonlyArray<unknown>) {
    for (const [at, test] of tests.entries()) {
      let holds = true
      for (const error of errors) holds &&= yield* test(error)
      if (holds) return at
    }
    return -1
  })

  const recover = Effect.fnUntraced(function* (frame: Frame, cause: Cause.Cause<unknown>) {
    const errors = recoverable(cause, false)
    if (errors === undefined) return yield* Effect.failCause(cause)
    // The record is to hold the choice, and not the errors a second time.
    const choice = Effect.catchCause(choose(errors), (own) =>
      Effect.failCause(Cause.fromReasons(own.reasons.slice(0, 1))),
    )
    const chosen = yield* Effect.catchCause(decide(frame, "catch", choice), (own) =>
      Effect.failCause(joinCauses([own, cause])),
    )
    if (chosen < 0) return yield* Effect.failCause(cause)
    const mark = { text: frame.suffix("catch") }
    keepOnly(frame, mark)
    const steps = through(clauses[chosen]![1], handling(cause, errors[0])) as Node.Node
    // A handler that fails in its turn must not hide that the step may have acted.
    return yield* Effect.catchCause(Node.runChild(frame, steps, 1, mark), (own) =>
      Effect.failCause(leavesDoubt(cause) && !leavesDoubt(own) ? joinCauses([own, cause]) : own),
    )
  })

  return Node.make(
    plan,
    (frame) => Effect.catchCause(Node.runChild(frame, primary, 0), (cause) => recover(frame, cause)),
    { traits: traits("hasAlternative"), wraps: Node.wrapping(primary, "Fallback") },
  )
}

export const withFinally = (flow: Flow, cleanUp: Flow): Flow => {
  const primary = Node.adopt(flow)
  const plan = Plan.make("Finally", primary.role.name, [
    { label: "TRY", plan: primary.plan },
    { label: "FINALLY", plan: cleanUp.plan },
  ])

  const conclude = (frame: Frame, exit: Exit.Exit<unknown, unknown>, own: Exit.Exit<unknown, unknown>) => {
    if (isPausing(frame)) return Effect.interrupt
    if (Exit.isSuccess(own)) return exit
    if (Exit.isSuccess(exit)) return own
    // Effect drops the errors of a fiber that is being interrupted.
    const report = Cause.hasInterrupts(exit.cause)
      ? Effect.logError(`The "finally" of "${frame.path}" failed`, own.cause)
      : Effect.void
    return Effect.andThen(report, Effect.failCause(Cause.fromReasons([...exit.cause.reasons, ...own.cause.reasons])))
  }

  const run = (frame: Frame) =>
    Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(Effect.exit(restore(Node.runChild(frame, primary, 0))), (exit) =>
        Effect.contextWith((context: Context.Context<never>) => {
          // A run that only leaves memory comes here again.
          if (isPausing(frame)) return Effect.interrupt
          const steps = Node.runChild(frame, cleanUp as Node.Node, 1, { text: frame.suffix("finally") })
          return afterChild(context, steps, (own) => conclude(frame, exit, own))
        }),
      ),
    )
  return Node.make(plan, run, { wraps: Node.wrapping(primary, "Finally") })
}

/** A message, a mapping with some of `tag`, `message` and `data`, or an error that is being handled. */
const failureAt = (site: Site): Getter<unknown> => {
  if (!isPlain(site.data)) return site.as((value) => value)
  const [tag, message] = ["tag", "message"].map((key) => site.optional(key)?.template(textOf))
  const data = site.at("data").value()
  return (values) => ({ tag: tag?.(values), message: message?.(values), data: data(values) })
}

const toError = (failure: unknown, mayHaveActed: boolean): StepFailed => {
  const fields = isPlain(failure) ? failure : { message: failure }
  const tag = print(fields["tag"]).trim() || "StepFailed"
  const message = print(fields["message"]).trimEnd() || tag
  return new StepFailed({ tag, message, data: fields["data"] ?? null, ...(mayHaveActed && { mayHaveActed }) })
}

export const builders: Builders<"fail"> = {
  fail: ({ name, site }) => {
    const [read, get] = [site.at("fail").replayable(), failureAt(site.at("fail"))]
    const run = Effect.fnUntraced(function* (frame: Frame) {
      const handled = yield* BeingHandled
      const mayHaveActed = handled.some(({ cause }) => leavesDoubt(cause))
      const cause = yield* read(frame, (values) => {
        const failure = get(values)
        return handled.find(({ data }) => data === failure)?.cause ?? Cause.fail(toError(failure, mayHaveActed))
      })
      return yield* Effect.failCause(cause)
    })
    return Node.make(Plan.make("Fail", name), run)
  },
}
