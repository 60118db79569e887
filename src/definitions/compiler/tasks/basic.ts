// The tasks that need nothing of the host but its registry.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { makeStore, WorkflowContext } from "../../../core/internal/contextStore.ts"
import * as Node from "../../../core/internal/node.ts"
import { decide, sleep } from "../../../core/internal/seam.ts"
import * as Plan from "../../../core/Plan.ts"
import * as Task from "../../../core/Task.ts"
import * as Workflow from "../../../core/Workflow.ts"
import { aDuration, durationPattern, toDuration } from "../../internal/duration.ts"
import { withLocals } from "../../internal/stores.ts"
import { textOf } from "../../template/parts.ts"
import { TemplateError } from "../../template/TemplateError.ts"
import { type Builders, deferred, type Flow, inContext } from "../compiler.ts"
import { misfit } from "../Site.ts"

const levels = { trace: "Trace", debug: "Debug", info: "Info", warn: "Warn", error: "Error" } as const

/** A plain effect is one task. A workflow keeps its own name, under the step's if that is another. */
const named = (name: string, effect: Node.AnyEffect, keepsOwnName: boolean): Flow => {
  if (!Node.isNode(effect)) return Task.make(name, effect)
  return keepsOwnName || effect.role.name === name ? effect : Workflow.make(name, effect)
}

/** Writes outside the task that gave the values, so that a replay, which passes over the task, writes them too. */
export const put = (values: Iterable<readonly [string, unknown]>): Effect.Effect<void, never, WorkflowContext> =>
  WorkflowContext.useSync((context) => {
    for (const [name, value] of values) context.set(name, value)
  })

export const builders: Builders<"use" | "set" | "log" | "delay"> = {
  use: ({ host, name, site, step }) => {
    const entry = host.registry.entries.get(step.use)!
    const given = site.at("with")
    if (Effect.isEffect(entry)) {
      const flow = named(name, entry, step.name === undefined)
      if (step.with === undefined) return flow
      const get = given.value()
      const values = given.effect((context) => {
        const value = get(context)
        return Predicate.isObject(value) ? makeStore(value) : misfit("a mapping", value)
      })
      return Workflow.through(flow, (effect) =>
        Effect.flatMap(values, (locals) => inContext((context) => withLocals(context, locals))(effect)),
      )
    }
    const argument = given.effect(step.with === undefined ? () => ({}) : given.value())
    const plan = Plan.task(name)
    // What the function makes stands at this step's path.
    return Node.make(
      plan,
      (frame) =>
        Effect.flatMap(argument, (value) =>
          Node.runChild(frame, named(name, Node.returned(entry(value as never)), false) as Node.Node, 0),
        ),
      { silent: true, wraps: { subject: plan, layers: new Map() } },
    )
  },

  set: ({ name, site }) => {
    const entries = site.at("set").entries.map(([key, value]) => [key, value.value()] as const)
    const values = site.at("set").effect((context) => {
      const written = makeStore()
      for (const [key, get] of entries) written.set(key, get(withLocals(context, written)))
      return Object.fromEntries(written.entries())
    })
    const task = Task.make(name, values, { schemas: { error: TemplateError } })
    return Workflow.through(
      task,
      Effect.tap((written) => put(Object.entries(written))),
    )
  },

  log: ({ name, site, step: { log } }) => {
    const message = site.at("log").main("message").template(textOf)
    const level = levels[(typeof log === "object" ? log.level : undefined) ?? "info"]
    return deferred(name, site.at("log"), undefined, (context) => Task.log(message(context), { level }))
  },

  delay: ({ name, site, step }) => {
    if (durationPattern.test(step.delay)) return Task.delay(toDuration(step.delay), { name })
    const toMillis = (value: unknown) =>
      typeof value === "string" && durationPattern.test(value)
        ? Duration.toMillis(toDuration(value))
        : Duration.isDuration(value)
          ? Duration.toMillis(value)
          : misfit(aDuration, value)
    const millis = site.at("delay").effect(site.at("delay").as(toMillis))
    return Node.make(Plan.make("Delay", name), (frame) =>
      Effect.flatMap(decide(frame, "duration", millis), (length) =>
        sleep(frame, "delay", Duration.millis(length), "pause"),
      ),
    )
  },
}
