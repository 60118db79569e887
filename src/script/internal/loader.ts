// Finds and reads the modules of one run. Nothing is kept between runs, which is all that hot reload takes.
import { isUtf8 } from "node:buffer"
import { closeSync, constants, fstatSync, openSync, readSync, realpathSync } from "node:fs"
import { isAbsolute, join, posix, relative, sep } from "node:path"
import {
  type Failure,
  messageOf,
  type Modules,
  type Place,
  type Question,
  Refusal,
  type TextAnswer,
} from "./protocol.ts"

export interface Loader {
  /** The name of the module that an import means. It never throws, since the bindings would lose the error. */
  readonly resolve: (importer: string, specifier: string) => string
  /** Throws a `Refusal`. */
  readonly load: (name: string) => string
  readonly isLoaded: (name: string) => boolean
  /** Where a module, or one of its exports, is wanted. QuickJS does not tell, so this goes by the text. */
  readonly placeOfImport: (name: string, exported?: string) => Place | undefined
}

const isOutside = (path: string, separator: string): boolean =>
  path === ".." || path.startsWith(`..${separator}`) || isAbsolute(path)

const readUnder = (realRoot: string, name: string, maxBytes: number): Buffer => {
  const path = realpathSync.native(join(realRoot, name))
  if (isOutside(relative(realRoot, path), sep)) {
    throw new Error("it is a link to a file outside the script's root folder")
  }
  // Opening a named pipe would otherwise block, and nothing can terminate a thread that is blocked there.
  const file = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK)
  try {
    const stats = fstatSync(file)
    if (!stats.isFile()) throw new Error("it is not a file")
    if (stats.size > maxBytes) throw new Error("it is larger than a script's memory")
    const bytes = Buffer.alloc(stats.size)
    return bytes.subarray(0, readSync(file, bytes))
  } finally {
    closeSync(file)
  }
}

/** Node's messages have the host's paths in them, and a script can catch these. */
const problemOf = (error: unknown): string => {
  if (!(error instanceof Error && "syscall" in error && "code" in error)) return messageOf(error)
  return error.code === "ENOENT" ? "there is no such file" : `it cannot be read (${String(error.code)})`
}

const asModule = (name: string, source: string): string => {
  // QuickJS would stop reading there, and run the part before it.
  if (source.includes("\0")) throw new Error("it has a NUL character; write that as \\0")
  const text = source.replace(/^\uFEFF/, "").replace(/\r\n?/g, "\n")
  if (!name.endsWith(".json")) return text
  JSON.parse(text)
  return `export default JSON.parse(${JSON.stringify(text)})`
}

interface Import {
  readonly name: string
  readonly importer: string
  readonly specifier: string
}

/** The line that has the specifier in quotes, in a statement that names `exported`, if that is given. */
const lineOf = (text: string, specifier: string, exported?: string): number | undefined => {
  const parts = text.replaceAll(`'${specifier}'`, `"${specifier}"`).split(`"${specifier}"`).slice(0, -1)
  const index = parts.findIndex((before) => {
    const words = before.match(/[\p{ID_Continue}$]+|[{*]/gu) ?? []
    const clause = words.slice(words.findLastIndex((word) => word === "import" || word === "export") + 1)
    const isDefault = clause.length > 0 && clause[0] !== "{" && clause[0] !== "*"
    return exported === undefined || clause.includes(exported) || (exported === "default" && isDefault)
  })
  return index === -1
    ? undefined
    : parts
        .slice(0, index + 1)
        .join("")
        .split("\n").length
}

const refusedPrefix = "refused:"

export const makeLoader = (modules: Modules, maxBytes: number, ask: (question: Question) => unknown): Loader => {
  const texts = new Map<string, string>()
  const imports: Array<Import> = []
  // A root that is a link is followed once, so that switching it never gives one run parts of two versions.
  let realRoot: string | undefined

  const askForText = (question: Question): string => {
    const answer = ask(question) as TextAnswer
    if (typeof answer !== "string") throw new Error(answer.problem)
    return answer
  }

  const read = (name: string): string => {
    const { entry, from, text } = modules
    if (name === entry && text !== undefined) return text
    if (name.startsWith(refusedPrefix)) throw new Error('a script can import only paths that start with "./" or "../"')
    if (from === "nowhere") throw new Error('an inline script can import only if it is given a "root"')
    if (isOutside(name, "/")) throw new Error("it is outside the script's root folder")
    if (name !== entry && !/\.(m?js|json)$/.test(name)) throw new Error("the path must end in .js, .mjs or .json")
    if (from === "host") return askForText({ module: name })
    const bytes = readUnder((realRoot ??= realpathSync.native(from.root)), name, maxBytes)
    return isUtf8(bytes) && !bytes.includes(0) ? bytes.toString() : askForText({ bytes })
  }

  const placeOfImport: Loader["placeOfImport"] = (name, exported) => {
    const wanted = imports.filter((one) => one.name === name)
    // A module that passes on an export which is missing is itself said to lack it.
    const passedOn = exported === undefined ? [] : imports.filter((one) => one.importer === name)
    for (const { importer, specifier } of [...wanted, ...passedOn]) {
      const line = lineOf(texts.get(importer) ?? "", specifier, exported)
      if (line !== undefined) return { file: importer, line }
    }
    return wanted[0] && { file: wanted[0].importer }
  }

  return {
    resolve: (importer, specifier) => {
      const isRelative = /^\.\.?\/[^\\]*$/.test(specifier)
      const name = isRelative ? posix.join(posix.dirname(importer), specifier) : refusedPrefix + specifier
      imports.push({ name, importer, specifier })
      return name
    },
    load: (name) => {
      try {
        const text = asModule(name, read(name))
        texts.set(name, text)
        return text
      } catch (error) {
        const specifier = imports.find((one) => one.name === name)?.specifier
        const action = specifier === undefined ? "Cannot load the script" : `Cannot import "${specifier}"`
        const failure: Failure = { reason: "Load", description: `${action}: ${problemOf(error)}` }
        throw new Refusal({ ...failure, ...placeOfImport(name) })
      }
    },
    isLoaded: (name) => texts.has(name),
    placeOfImport,
  }
}
