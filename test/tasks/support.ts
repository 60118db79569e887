import { assert } from "@effect/vitest"
import { ConfigProvider, Effect, FileSystem } from "effect"
import { TestClock } from "effect/testing"

/** The error that `effect` fails with, which must be of the given class. */
export const failsWith = <C, A, E, R>(type: abstract new (...args: never) => C, effect: Effect.Effect<A, E, R>) =>
  Effect.map(Effect.flip(effect), (error) => (error instanceof type ? error : assert.fail(`got ${String(error)}`)))

/** Waits in real time, whichever clock is in use. */
export const until = (condition: () => boolean) =>
  Effect.promise(async () => {
    while (!condition()) await new Promise((resolve) => setTimeout(resolve, 5))
  })

/** Moves the test clock on, little by little, for as long as `effect` runs. */
export const withTicks = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.raceFirst(
    effect,
    Effect.forever(Effect.andThen(TestClock.withLive(Effect.sleep(1)), TestClock.adjust("100 millis"))),
  )

export const tempFolder = FileSystem.FileSystem.use((fs) => fs.makeTempDirectoryScoped({ prefix: "effect-flows-" }))

/** These settings and no others, whatever the environment holds. */
export const settings = (env: Record<string, string>) => ConfigProvider.layer(ConfigProvider.fromEnv({ env }))
