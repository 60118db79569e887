// Heartbeats must not go by the local time of the database, which jumps by an hour twice a year.
import { assert, layer } from "@effect/vitest"
import { Effect } from "effect"
import { Task } from "effect-flows"
import { Durable } from "effect-flows/durable"
import { Sql } from "effect-flows/tasks"
import { define, deployed, hurdle, Server, withLogs } from "./support/runners.ts"

const hour = 3_600_000
const day = 24 * hour

/** A POSIX rule for the moment at which a clock shows `time`. */
const ruleAt = (time: number) => {
  const date = new Date(time)
  return `${Math.floor((time - Date.UTC(date.getUTCFullYear(), 0)) / day)}/${date.toISOString().slice(11, 19)}`
}

/** A zone that is UTC in winter, and whose summer lasts between two moments. */
const summer = (from: number, to: number) => `WIN0SUM,${ruleAt(from)},${ruleAt(to + hour)}`

const firstPass = (now: number) => summer(now - 100 * day, now + hour / 2)
const secondPass = (now: number) => summer(now - 100 * day, now - hour / 2)
const beforeSpring = (now: number) => summer(now + hour / 2, now + 100 * day)
const afterSpring = (now: number) => summer(now - hour / 2, now + 100 * day)

/** The zones of the first runners and of the one that takes over. Moving the change into the past saves waiting for it. */
const zones = {
  "are about to go back": [firstPass, firstPass],
  "go back": [firstPass, secondPass],
  "go forward": [beforeSpring, afterSpring],
} as const

layer(Server.layer, { excludeTestServices: true, concurrent: true })("a failover", (it) => {
  for (const [change, [before, after]] of Object.entries(zones)) {
    it.effect(`takes the run of a silent runner, and not that of a live one, while the clocks ${change}`, () =>
      withLogs(() =>
        deployed(
          Effect.fnUntraced(function* ({ runner, url }) {
            const setZone = (zoneAt: typeof before) =>
              Sql.update(`ALTER DATABASE ${new URL(url).pathname.slice(1)} SET timezone = '${zoneAt(Date.now())}'`)
            yield* setZone(before)
            const [ofLive, ofSilent] = [hurdle(), hurdle()]
            const working = (name: string, work: Effect.Effect<unknown>) => define(name, () => Task.make("work", work))
            const [Kept, Lost] = [working("kept", Effect.as(ofLive.pass, "live")), working("lost", ofSilent.pass)]
            yield* runner([Kept], { failoverAfter: "10 minutes" })
            yield* runner([Lost], { name: "silent", failoverAfter: "1 second" })
            yield* Effect.all([Durable.start(Kept, "a"), Durable.start(Lost, "a"), ofLive.reached, ofSilent.reached])
            // From here on the database refuses its heartbeats and its attempt to give the run back, as if it had died.
            yield* Sql.update(`ALTER TABLE effect_flows_runners
              ADD CHECK (name <> 'silent' OR left_at IS NOT NULL) NOT VALID`)
            yield* Sql.update("ALTER TABLE effect_flows_runs ADD CHECK (status <> 'Pending' OR crashes > 0) NOT VALID")
            yield* setZone(after)
            const next = Effect.succeed("next")
            yield* runner([working("kept", next), working("lost", next)], { failoverAfter: "2 seconds" })
            assert.strictEqual(yield* Durable.await(Lost, "lost:a"), "next")
            assert.strictEqual(yield* Effect.andThen(ofLive.open, Durable.await(Kept, "kept:a")), "live")
          }),
        ),
      ),
    )
  }
})
