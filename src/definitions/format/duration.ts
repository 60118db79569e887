import * as Duration from "effect/Duration"

const units: ReadonlyArray<readonly [names: string, millis: number]> = [
  ["ms|millis?|milliseconds?", 1],
  ["s|secs?|seconds?", 1000],
  ["m|mins?|minutes?", 60_000],
  ["h|hrs?|hours?", 3_600_000],
  ["d|days?", 86_400_000],
  ["w|weeks?", 604_800_000],
]
const part = `(\\d+(?:\\.\\d+)?) ?(?:${units.map(([names]) => `(${names})`).join("|")})(?![a-z])`

/** One or more amounts, each with its unit: `100ms`, `5 seconds`, `1h30m`. */
export const durationPattern = new RegExp(`^(?:${part.replace(/\((?!\?)/g, "(?:")} ?)+$`, "u")

export const aDuration = "a duration with its unit, such as 100ms, 5s, 2m, 1h or 5 seconds"

/** The duration of text that fits `durationPattern`. */
export const toDuration = (text: string): Duration.Duration => {
  let millis = 0
  for (const [, amount, ...unit] of text.matchAll(new RegExp(part, "g"))) {
    millis += Number(amount) * units[unit.findIndex((name) => name !== undefined)]![1]
  }
  return Duration.millis(millis)
}
