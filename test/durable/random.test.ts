import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { dice } from "../support/provider.ts"
import { crashEverywhere, type Tally, trial } from "./support/crashes.ts"
import { familyTrial } from "./support/families.ts"

// For a long run: CRASHES=200000 CRASH_SEED=1000 npx vitest run test/durable/random.test.ts
const wanted = Number(process.env["CRASHES"] ?? 800)
const firstSeed = Number(process.env["CRASH_SEED"] ?? 0)
/** A tree takes time in the square of its commits, so the quick run has only small ones. */
const mostMoments = wanted > 10_000 ? 70 : 30

it.effect(
  "a random saga that crashes at any commit, or twice, is never stuck, and the provider holds what its end says",
  () =>
    Effect.gen(function* () {
      const tally: Tally = { crashes: 0, runs: 0, ends: new Map(), faults: [] }
      let seed = firstSeed
      while (tally.crashes < wanted) yield* crashEverywhere(seed++, tally, mostMoments)
      if (wanted > 10_000) console.log({ ...tally, seeds: seed - firstSeed })
      expect(tally.faults.slice(0, 10), `${tally.faults.length} of ${seed - firstSeed} trees`).toEqual([])
      // A library that reported everything would pass the audit.
      expect(tally.ends.get("clean Success")).toBeGreaterThan(tally.runs * 0.2)
      expect(tally.ends.get("clean Failed")).toBeGreaterThan(0)
      expect(tally.ends.get("clean Cancelled")).toBeGreaterThan(0)
    }),
  60_000 + wanted * 50,
)

it.effect.each([
  ["a step is interrupted while its start waits for the replay", 2165, [46, 55, 58, 60, 70, 71, 86, 88, 99, 102]],
  ["the own code of an action acts, in a saga inside a task", 2431, [4]],
  ["a hedged saga commits after an attempt has dropped an incomplete rollback", 126, []],
  ["a saga commits after a race's loser has a step in doubt", 1220, [0, 2, 13, 14, 17, 22, 27, 41, 42, 43]],
  ["a saga commits after a crash has left such a step in doubt", 1326, [16, 24, 29, 33, 43, 59, 68, 74, 75, 82]],
  ["a step with no undo has acted, and is refused after a retry of the run", 260, [7, 12]],
] as const)("and so when %s", ([, seed, crashAt]) =>
  Effect.map(trial(seed, crashAt), ({ problems }) => expect(problems).toEqual([])),
)

it.effect(
  "a family that crashes has each message once, one child for each step, and one child at a time in its queue",
  () =>
    Effect.gen(function* () {
      const faults: Array<string> = []
      const ends = new Set<string>()
      for (let seed = firstSeed, crashes = 0; crashes < wanted / 4; seed++) {
        const roll = dice(`crashes ${seed}`)
        const { moments } = yield* familyTrial(seed, [])
        for (const count of [1, 2, 4, 12]) {
          const crashAt = Array.from({ length: count }, () => Math.floor(roll() * moments))
          const { end, problems, ...trial } = yield* familyTrial(seed, crashAt)
          crashes += trial.crashes
          ends.add(end)
          if (problems.length > 0) faults.push(`seed ${seed}, crashes at [${crashAt.join()}], ${end}: ${problems[0]}`)
        }
      }
      expect(faults.slice(0, 10)).toEqual([])
      expect([...ends]).toEqual(expect.arrayContaining(["Success", "Cancelled"]))
    }),
  60_000 + wanted * 50,
)
