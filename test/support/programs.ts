import { accessSync, constants, statSync } from "node:fs"
import { delimiter, join } from "node:path"

/** The part of a Vitest test's context that skips it. */
export interface Skippable {
  readonly skip: (reason: string) => never
}

const isProgram = (path: string): boolean => {
  try {
    accessSync(path, constants.X_OK)
    return statSync(path).isFile()
  } catch {
    return false
  }
}

/** The path of the first of these programs that is on PATH. */
export const findProgram = (...names: ReadonlyArray<string>): string | undefined => {
  const folders = (process.env["PATH"] ?? "").split(delimiter).filter((folder) => folder !== "")
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find(isProgram)
}

/** Skips a test that cannot run here. Where EFFECT_FLOWS_NO_SKIP is set, it fails the test instead. */
export const unavailable = (test: Skippable, reason: string): never => {
  if (process.env["EFFECT_FLOWS_NO_SKIP"]) throw new Error(`${reason}, and EFFECT_FLOWS_NO_SKIP is set`)
  return test.skip(reason)
}

/** The path of a program that a test needs, under any of its names. Without it, the test is `unavailable`. */
export const needProgram = (test: Skippable, ...names: ReadonlyArray<string>): string =>
  findProgram(...names) ?? unavailable(test, `Needs ${names.join(" or ")} on PATH`)
