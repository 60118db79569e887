// The tasks that need nothing of the host but its registry.
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { makeStore, WorkflowContext } from "../../../core/kit/contextStore.ts"
import type { Frame } from "../../../core/kit/frame.ts"
import * as Node from "../../../core/kit/node.ts"
import { decide, sleep } from "../../../core/kit/seam.ts"
import * as Plan from "../../../core/Plan.ts"
import * as Task from "../../../core/Task.ts"
import * as Workflow from "../../../core/Workflow.ts"
import { aDuration, durationPattern, toDuration } from "../../format/duration.ts"
import { withLocals } from "../../internal/stores.ts"
import { textOf } from "../../template/parts.ts"
import { kindOf } from "../../template/values.ts"
import { type Builders, deferred, type Flow, inContext, sealing, through, unsealing } from "../compiler.ts"
import { misfit, type Site } from "../Site.ts"
import { apartFromOuterUndos } from "../undo.ts"
import { traits } from "../../../core/kit/traits.ts"

const levels = { trace: "Trace", debug: "Debug", info: "Info", warn: "Warn", error: "Error" } as const

/** A plain effect is one task. A workflow keeps its own name, under the step's if that is another. */
export const named = (name: string, effect: Node.AnyEffect, keepsOwnName: boolean): Flow => {
  if (!Node.isNode(effect)) return through(Task.make(name, sealing(effect)), unsealing)
  const flow = keepsOwnName || effect.role.name === name ? effect : Workflow.make(name, effect)
  return through(flow, (step) => unsealing(sealing(step)))
}

/** The mapping under a step's `with`, as a context. */
const storeAt = (site: Site) => {
  const [read, get] = [site.replayable(), site.data === undefined ? () => ({}) : site.value()]
  return (frame: Frame) =>
    read(frame, (values) => {
      const value = get(values)
      return Predicate.isObject(value) && kindOf(value) === "a mapping" ? makeStore(value) : misfit("a mapping", value)
    })
}

const waiting = { traits: traits("waits") }

export const builders: Builders<"use" | "call" | "log" | "delay"> = {
  use: ({ host, name, site, step }) => {
    const entry = host.registry.entries.get(step.use)!
    const given = site.at("with")
    if (Effect.isEffect(entry)) {
      const flow = named(name, entry, step.name === undefined)
      if (step.with === undefined) return flow
      const store = storeAt(given)
      return through(flow, (effect, frame) =>
        Effect.flatMap(store(frame), (locals) => inContext((context) => withLocals(context, locals))(effect)),
      )
    }
    const [read, argument] = [given.replayable(), step.with === undefined ? () => ({}) : given.value()]
    return Node.late(Plan.task(name), (frame) =>
      Effect.flatMap(read(frame, argument), (value) =>
        Node.runChild(frame, named(name, Node.returned(entry(value as never)), false) as Node.Node, 0),
      ),
    )
  },

  call: ({ called, name, site, step }) => {
    const definition = called.get(step.call) as Node.Node
    const store = storeAt(site.at("with"))
    return Node.make(Plan.make("Call", name, [{ plan: definition.plan }]), (frame) =>
      Effect.flatMap(store(frame), (context) =>
        apartFromOuterUndos(Effect.provideService(Node.runChild(frame, definition, 1), WorkflowContext, context)),
      ),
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
    return Node.make(
      Plan.make("Delay", name),
      (frame) =>
        Effect.flatMap(decide(frame, "duration", millis), (length) =>
          sleep(frame, "delay", Duration.millis(length), "pause"),
        ),
      waiting,
    )
  },
}
