import type { Policy, Quota } from "./policy.ts"

const fewKeys = 1024
const sweepEvery = 60_000

/** The quota of each key. Calls sweep out the idle ones as they go, so no timer outlives the last call. */
export class Quotas {
  policy: Policy
  private readonly byKey = new Map<string, Quota>()
  private readonly isInUse: (key: string) => boolean
  private sweepAt = -Infinity
  private sweepAbove = fewKeys

  constructor(policy: Policy, isInUse: (key: string) => boolean) {
    this.policy = policy
    this.isInUse = isInUse
  }

  get(key: string, now: number): Quota {
    if (now >= this.sweepAt || this.byKey.size > this.sweepAbove) this.sweep(now)
    let quota = this.byKey.get(key)
    if (quota === undefined) this.byKey.set(key, (quota = this.policy.fresh(now)))
    return quota
  }

  delete(key: string): void {
    this.byKey.delete(key)
  }

  /** Gives the number of keys that are left. */
  sweep(now: number): number {
    for (const [key, quota] of this.byKey) {
      if (this.policy.idleAt(quota, now) <= now && !this.isInUse(key)) this.byKey.delete(key)
    }
    this.sweepAt = now + sweepEvery
    this.sweepAbove = Math.max(fewKeys, 2 * this.byKey.size)
    return this.byKey.size
  }

  /** The time up to `now` counts at the old rate. */
  changePolicy(policy: Policy, now: number): void {
    for (const quota of this.byKey.values()) this.policy.recover(quota, now)
    this.policy = policy
  }
}
