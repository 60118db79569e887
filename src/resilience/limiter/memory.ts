// A limiter that counts in this process. Permits are taken when a call goes, never reserved, so leaving costs nothing.
import * as Effect from "effect/Effect"
import * as Checks from "../../core/kit/policyOptions.ts"
import type { LimitChange, RateLimiter } from "./contract.ts"
import { type Backend, frontOf, type Settings } from "./front.ts"
import { type AnyFiber, Line, type Refusal, tooCostly, Turn, type Verdict, type Waiter } from "./line.ts"
import { copyOf, type Policy, type Quota } from "./policy.ts"
import { Quotas } from "./quotas.ts"
import { instant } from "./rules.ts"
import { Stopwatch } from "./stopwatch.ts"

/** How much of a timer's lateness evenly spaced calls make up for. */
const timerSlack = 2

const forTimer = { blockedOn: new Turn(() => false) }

/** The quota as it will be at `time`, when the last waiter has gone. */
interface Forecast {
  readonly quota: Quota
  time: number
  /** It still counts a waiter that has left. */
  pessimistic: boolean
  /** Late timers make it drift, so it is thrown away after this many grants. */
  lifetime: number
}

class Queue extends Line {
  forecast: Forecast | undefined
  serving = false
}

class Memory implements Backend<never> {
  readonly quotas: Quotas
  private readonly queues = new Map<string, Queue>()
  private readonly maxQueue: number
  private readonly stopwatch = new Stopwatch()

  constructor(policy: Policy, maxQueue: number) {
    this.quotas = new Quotas(policy, (key) => this.queues.has(key))
    this.maxQueue = maxQueue
  }

  grantAtOnce(fiber: AnyFiber, key: string, cost: number): boolean {
    return this.waiting(key) === 0 && this.takeIfFree(key, this.stopwatch.read(fiber), cost)
  }

  request(fiber: AnyFiber, key: string, cost: number, maxWait: number): Effect.Effect<Verdict> | undefined {
    if (this.grantAtOnce(fiber, key, cost)) return undefined
    // Other fibers may run before the callback does, so it looks again.
    return Effect.callback((resume) => {
      const arrival = this.stopwatch.read(fiber)
      if (this.waiting(key) === 0 && this.takeIfFree(key, arrival, cost)) return resume(Effect.succeed(0))
      const refusal = this.refusal(key, arrival, cost, maxWait)
      if (refusal !== undefined) return resume(Effect.succeed(refusal))
      return this.join(key, { cost, arrival, deadline: arrival + maxWait, fiber, resume })
    }, forTimer)
  }

  waiting(key: string): number {
    return this.queues.size === 0 ? 0 : (this.queues.get(key)?.size ?? 0)
  }

  pause(key: string, millis: number): Effect.Effect<void> {
    return this.withNow((now) => {
      this.quotas.policy.pause(this.quotas.get(key, now), now + millis)
      this.review(key, now)
    })
  }

  reset(key: string): Effect.Effect<void> {
    return this.withNow((now) => {
      this.quotas.delete(key)
      this.review(key, now)
    })
  }

  setLimit(change: LimitChange): Effect.Effect<void> {
    this.quotas.policy.changed(change)
    return this.withNow((now) => {
      this.quotas.changePolicy(this.quotas.policy.changed(change), now)
      for (const key of Array.from(this.queues.keys())) this.review(key, now)
    })
  }

  withNow<A>(f: (now: number) => A): Effect.Effect<A> {
    return Effect.withFiber((fiber) => Effect.succeed(f(this.stopwatch.read(fiber))))
  }

  private takeIfFree(key: string, now: number, cost: number): boolean {
    const { policy } = this.quotas
    if (cost > policy.capacity) return false
    const quota = this.quotas.get(key, now)
    if (policy.readyAt(quota, now, cost) > now) return false
    policy.take(quota, now, cost, undefined)
    return true
  }

  private refusal(key: string, now: number, cost: number, maxWait: number): Refusal | undefined {
    const { policy } = this.quotas
    if (cost > policy.capacity) return tooCostly
    const queue = this.queues.get(key)
    const isFull = (queue?.size ?? 0) >= this.maxQueue
    if (!isFull && maxWait === Infinity) return undefined
    const waitAfter = ({ quota, time }: Pick<Forecast, "quota" | "time">) =>
      policy.readyAt(quota, Math.max(time, now), cost) - now
    let wait: number
    if (queue === undefined) wait = waitAfter({ quota: this.quotas.get(key, now), time: now })
    else {
      const forecast = queue.forecast ?? this.foresee(key, queue, now)
      wait = waitAfter(forecast)
      if (forecast.pessimistic && (isFull || wait > maxWait)) wait = waitAfter(this.foresee(key, queue, now))
    }
    if (wait > maxWait + instant) return { reason: "WaitTooLong", wait }
    return isFull && wait > 0 ? { reason: "QueueFull", wait } : undefined
  }

  private join(key: string, waiter: Waiter): Effect.Effect<void> {
    const queue = this.queues.get(key) ?? new Queue()
    this.queues.set(key, queue)
    queue.add(waiter)
    if (queue.forecast !== undefined) this.extend(queue.forecast, waiter.cost, waiter.arrival)
    if (queue.size === 1) this.schedule(key, queue)
    return Effect.sync(() => {
      if (waiter.gone === true) return
      const wasHead = queue.head === waiter
      queue.remove(waiter)
      if (queue.forecast !== undefined) queue.forecast.pessimistic = true
      // By the timer even if the next one fits now: it may be about to be cancelled too.
      if (wasHead) this.schedule(key, queue)
    })
  }

  private extend(forecast: Forecast, cost: number, now: number): void {
    const { policy } = this.quotas
    forecast.time = policy.readyAt(forecast.quota, Math.max(forecast.time, now), cost)
    policy.recover(forecast.quota, forecast.time)
    policy.take(forecast.quota, forecast.time, cost, 0)
  }

  /** Plays the queue through. With `refuse`, it leaves out and reports the waiters that would not go in time. */
  private foresee(key: string, queue: Queue, now: number, refuse?: (waiter: Waiter, why: Refusal) => void): Forecast {
    const { policy } = this.quotas
    const forecast = { quota: copyOf(this.quotas.get(key, now)), time: now, pessimistic: false, lifetime: queue.size }
    for (const waiter of queue) {
      const isPossible = waiter.cost <= policy.capacity
      const at = isPossible ? policy.readyAt(forecast.quota, forecast.time, waiter.cost) : Infinity
      if (!isPossible) refuse?.(waiter, tooCostly)
      else if (refuse !== undefined && at > Math.max(now, waiter.deadline + instant)) {
        refuse(waiter, { reason: "WaitTooLong", wait: at - now })
      } else this.extend(forecast, waiter.cost, now)
    }
    return (queue.forecast = forecast)
  }

  /** After a change to the quota or the limits. */
  private review(key: string, now: number): void {
    const queue = this.queues.get(key)
    if (queue === undefined) return
    const refused: Array<readonly [Waiter, Effect.Effect<Verdict>]> = []
    this.foresee(key, queue, now, (waiter, why) => refused.push([waiter, Effect.succeed(why)]))
    queue.dismiss(refused)
    this.serve(key, queue, Infinity)
  }

  /** When the head may go. One that never can is due now, to be refused. */
  private dueOf(key: string, head: Waiter, now: number): number {
    const { policy } = this.quotas
    return head.cost > policy.capacity ? now : policy.readyAt(this.quotas.get(key, now), now, head.cost)
  }

  private schedule(key: string, queue: Queue): void {
    if (queue.serving) return
    if (queue.head === undefined) {
      if (this.queues.get(key) === queue) this.queues.delete(key)
      return
    }
    const now = this.stopwatch.read(queue.head.fiber)
    const due = this.dueOf(key, queue.head, now)
    queue.setTimer(due, now, () => this.serve(key, queue, due))
  }

  /** Lets go every waiter that may. Each runs on as it is let go, and may join, leave or change the limiter. */
  private serve(key: string, queue: Queue, due: number): void {
    if (queue.serving) return
    queue.serving = true
    for (let head = queue.head; head !== undefined; head = queue.head) {
      const now = this.stopwatch.read(head.fiber)
      const { policy } = this.quotas
      let verdict: Verdict = tooCostly
      if (head.cost <= policy.capacity) {
        const quota = this.quotas.get(key, now)
        if (policy.readyAt(quota, now, head.cost) > now) break
        policy.take(quota, now, head.cost, Math.max(0, Math.min(now - due, timerSlack)))
        // The next one is due a spacing later, which may still be in the past.
        due = Math.max(due, now - timerSlack) + policy.spacing(head.cost)
        verdict = now - head.arrival
      }
      if (queue.forecast !== undefined && --queue.forecast.lifetime <= 0) queue.forecast = undefined
      queue.remove(head)
      head.resume(Effect.succeed(verdict))
    }
    queue.serving = false
    this.schedule(key, queue)
  }
}

export const inMemory = (settings: Settings, policy: Policy): RateLimiter => {
  const memory = new Memory(policy, settings.queue)
  const { quotas } = memory
  return {
    ...frontOf(settings, memory),
    available: (options) => {
      const key = Checks.key("RateLimiter.available", options?.key)
      return memory.withNow((now) => (memory.waiting(key) > 0 ? 0 : quotas.policy.available(quotas.get(key, now), now)))
    },
    reset: (options) => memory.reset(Checks.key("RateLimiter.reset", options?.key)),
    setLimit: (change) => memory.setLimit(change),
    limits: Effect.sync(() => quotas.policy.limits),
    keyCount: memory.withNow((now) => quotas.sweep(now)),
  }
}
