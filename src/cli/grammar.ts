// What the commands are written with, and the flags that several have.
import * as Argument from "effect/cli/Argument"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { aDuration, durationPattern, toDuration } from "../definitions/format/duration.ts"
import { reserveForJson } from "./output.ts"

export const command = <const Name extends string, const Config extends Command.Command.Config, Module, E, R>(
  [name, description]: readonly [Name, string],
  config: Config,
  module: Effect.Effect<Module>,
  handle: (module: Module, options: Command.Command.Config.Infer<Config>) => Effect.Effect<void, E, R>,
) =>
  Command.make(name, config, (options) => Effect.flatMap(module, (loaded) => handle(loaded, options))).pipe(
    Command.withDescription(description),
  )

export const described = <A>(flag: Flag.Flag<A>, metavar: string, description: string) =>
  flag.pipe(Flag.withMetavar(metavar), Flag.withDescription(description))
export const optional = <A>(flag: Flag.Flag<A>, metavar: string, description: string) =>
  described(flag, metavar, description).pipe(Flag.optional, Flag.map(Option.getOrUndefined))
export const toggle = (name: string, description: string) =>
  Flag.Boolean(name).pipe(Flag.withDescription(description), Flag.withDefault(false))
export const integer = (name: string, least: number, most: number) =>
  Flag.filter(
    Flag.Int(name),
    (value) => value >= least && value <= most,
    () => `a whole number from ${least} to ${most}`,
  )
export const text = (name: string, description: string) => Argument.withDescription(Argument.String(name), description)
export const duration = (name: string) =>
  Flag.String(name).pipe(
    Flag.filter(
      (given) => durationPattern.test(given),
      () => aDuration,
    ),
    Flag.map(toDuration),
  )
/** A flag whose text `parse` reads. That gives nothing for a text which is not as `expected`. */
export const parsed = <A>(name: string, expected: string, parse: (text: string) => A | undefined) =>
  Flag.String(name).pipe(
    Flag.filter(
      (given) => parse(given) !== undefined,
      () => expected,
    ),
    Flag.map((given) => parse(given)!),
  )

export const registry = optional(Flag.String("registry"), "<module>", "A module that exports the workflows for `use`")
export const report = optional(Flag.String("report"), "<file>", "Write the trace of the run as an HTML page")
export const json = Flag.map(toggle("json", "Print one JSON object, and all else on standard error"), (isWanted) =>
  isWanted ? reserveForJson() : undefined,
)
