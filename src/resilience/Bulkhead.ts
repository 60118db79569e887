/**
 * A bound on how many steps run at once, across every run that shares the bulkhead.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { dual } from "effect/Function"
import * as Schema from "effect/Schema"
import * as Scope from "effect/Scope"
import type { Frame } from "../core/kit/frame.ts"
import * as Node from "../core/kit/node.ts"
import type { AnyEffect, Workflow } from "../core/kit/node.ts"
import * as Check from "../core/kit/options.ts"
import { awaitingPermit } from "../core/kit/place.ts"
import { decide, OwedSlots } from "../core/kit/seam.ts"
import * as Checks from "../core/kit/policyOptions.ts"
import { Permits } from "./internal/permits.ts"
import * as Warnings from "../core/kit/warnings.ts"
import { traits } from "../core/kit/traits.ts"

const TypeId = "~effect-flows/Bulkhead"

/** The size of a bulkhead. */
export interface Options {
  /** How many steps run at once. */
  readonly concurrency: number
  /** How many more may wait. Default: "unbounded". */
  readonly queue?: number | "unbounded" | undefined
  /** Shown in errors. Default: none. */
  readonly name?: string | undefined
}

/** A fixed number of slots, and a queue for them. */
export interface Bulkhead {
  readonly [TypeId]: Slots
  readonly name: string
  /** How many slots are free. */
  readonly available: Effect.Effect<number>
  /** How many steps are waiting for one. */
  readonly waiting: Effect.Effect<number>
}

/** Every slot was taken and the queue was full, so the step never started. */
export class BulkheadFull extends Schema.TaggedError<BulkheadFull>()("BulkheadFull", {
  bulkhead: Schema.String,
  concurrency: Schema.Number,
  queue: Schema.Number,
}) {
  override get message(): string {
    return `${Checks.label("Bulkhead", this.bulkhead)} is full: ${this.concurrency} running and ${this.queue} waiting`
  }
}

interface Slots {
  readonly permits: Permits
  readonly concurrency: number
  readonly queue: number
  /** The steps that hold a slot or wait for one. */
  users: number
}

/** A slot that a step holds. Steps inside it that use the same bulkhead borrow it in turn, so nesting cannot deadlock. */
interface Held {
  readonly slots: Slots
  outer: Held | undefined
  loan?: Permits
  /** The holder and its borrowers. A borrower on a detached fiber may be the last. */
  users: number
  readonly release: Effect.Effect<unknown>
}

const CurrentHeld = Context.Reference<Held | undefined>("effect-flows/Bulkhead/Held", { defaultValue: () => undefined })

const shape = { traits: traits("holdsSlot") }

const bulkheadKeys = Warnings.keysOf<Options>({ concurrency: 0, queue: 0, name: 0 })

const maker = (caller: string, options: Options): (() => Bulkhead) => {
  Warnings.unknownOptions(caller, options, bulkheadKeys)
  const name = Check.name(caller, options.name ?? "")
  const concurrency = Check.integer(caller, "concurrency", options.concurrency, 1)
  const queue = Checks.queue(caller, options.queue)
  return () => {
    const slots: Slots = { permits: new Permits(concurrency), concurrency, queue, users: 0 }
    return {
      [TypeId]: slots,
      name,
      available: Effect.sync(() => Math.max(0, concurrency - slots.users)),
      waiting: Effect.sync(() => Math.max(0, slots.users - concurrency)),
    }
  }
}

/** A bulkhead with every slot free. */
export const make = (options: Options): Effect.Effect<Bulkhead> => Effect.sync(maker("Bulkhead.make", options))

/** Like `make`, outside any effect: for a bulkhead that a module or a definition keeps. */
export const makeUnsafe = (options: Options): Bulkhead => maker("Bulkhead.makeUnsafe", options)()

const leave = (held: Held) => Effect.suspend(() => (--held.users === 0 ? held.release : Effect.void))

const lenderIn = (innermost: Held | undefined, slots: Slots): Held | undefined => {
  let held = innermost
  while (held !== undefined && (held.slots !== slots || held.users === 0)) held = held.outer
  return held
}

/** Records when the step got its slot. A replay goes in at that point, whoever has the slots by then. */
const recorded = (frame: Frame, take: Effect.Effect<unknown>, scope: Scope.Scope, step: AnyEffect): AnyEffect => {
  let hasSlot = false
  const admission = Effect.map(take, () => {
    hasSlot = true
  })
  const owing = Effect.gen(function* () {
    const slot = yield* Effect.forkIn(take, scope, { startImmediately: true })
    const outer = (yield* OwedSlots) ?? Effect.void
    return yield* Effect.provideService(step, OwedSlots, Effect.tap(outer, Fiber.join(slot)))
  })
  return Effect.flatMap(decide(frame, "admission", admission), () => (hasSlot ? step : owing))
}

/** Runs a step once it has a slot. Steps wait in order of arrival, and one that is cancelled gives its place back. */
export const limit: {
  (bulkhead: Bulkhead): <A, E, R>(self: Effect.Effect<A, E, R>) => Workflow<A, E | BulkheadFull, R>
  <A, E, R>(self: Effect.Effect<A, E, R>, bulkhead: Bulkhead): Workflow<A, E | BulkheadFull, R>
} = dual(2, (self: AnyEffect, bulkhead: Bulkhead) => {
  Checks.guard("Bulkhead.limit", "bulkhead", TypeId, bulkhead)
  const slots = bulkhead[TypeId]
  const { concurrency, queue } = slots

  const inSlot = (effect: AnyEffect, frame: Frame) => {
    const scope = Scope.makeUnsafe()
    let depart: Effect.Effect<unknown> | undefined
    const release = Effect.suspend(() => Effect.andThen(Scope.close(scope, Exit.void), depart ?? Effect.void))
    const held: Held = { slots, outer: undefined, users: 1, release }

    const run = Effect.withFiber((fiber) => {
      held.outer = fiber.getRef(CurrentHeld)
      const lender = lenderIn(held.outer, slots)
      const join = () => {
        if (depart !== undefined) return
        ;(lender ?? slots).users++
        depart = lender === undefined ? Effect.sync(() => slots.users--) : leave(lender)
      }
      const fits = lender !== undefined || slots.users < concurrency + queue
      if (fits) join()
      // A replayed step is let in or refused as it was at first.
      const admitted = queue === Infinity ? Effect.succeed(true) : decide(frame, "slot", Effect.succeed(fits))
      return Effect.flatMap(admitted, (isAdmitted): AnyEffect => {
        if (!isAdmitted) return Effect.fail(new BulkheadFull({ bulkhead: bulkhead.name, concurrency, queue }))
        join()
        const permits = lender === undefined ? slots.permits : (lender.loan ??= new Permits(1))
        const take = frame.run.isDurable ? awaitingPermit(permits.take(scope)) : permits.take(scope)
        const step = Effect.provideService(effect, CurrentHeld, held)
        // Any other interceptor that replays decisions knows nothing of owed slots, and would let the step in without one.
        const isRecorded = frame.run.isDurable && frame.run.firstRules === undefined
        return isRecorded ? recorded(frame, take, scope, step) : Effect.andThen(take, step)
      })
    })
    return Effect.ensuring(run, leave(held))
  }
  return Node.wrapEffect(self, "Bulkhead", inSlot, shape)
})
