import { readFileSync } from "node:fs"
import { assert, describe, it } from "@effect/vitest"
import { Effect } from "effect"
import { Definition } from "effect-flows/definitions"
import { NodeFlows } from "effect-flows/node"
import { flow, problemsOf } from "./support.ts"

const sample = readFileSync(new URL("fixtures/restock.yaml", import.meta.url), "utf8").replace("north", "nörth")
const dataOf = (source: string | Uint8Array, file?: string) => Effect.runSync(Definition.parse(source, { file })).data
const refusal = (source: string | Uint8Array, file = "flow.yaml") =>
  Effect.runSync(Effect.flip(Definition.parse(source, { file }))).message

describe("Definition.parse", () => {
  it.each(
    Object.entries({
      "a byte-order mark": Buffer.from(`\uFEFF${sample}`),
      "a mark that is left in text": `\uFEFF${sample}`,
      "UTF-16LE": Buffer.from(`\uFEFF${sample}`, "utf16le"),
      "UTF-16BE": Buffer.from(`\uFEFF${sample}`, "utf16le").swap16(),
      CRLF: sample.replaceAll("\n", "\r\n"),
      CR: sample.replaceAll("\n", "\r"),
      "document markers": `---\n${sample}...\n---\n# nothing more\n`,
    }),
  )("reads a file with %s the same", (_, source) => {
    assert.deepStrictEqual(dataOf(source), dataOf(sample))
  })

  it("reads JSON, also when it is indented with tabs", () => {
    const json = JSON.stringify(dataOf(sample), null, "\t")
    assert.deepStrictEqual(dataOf(json, "flow.json"), dataOf(sample))
    assert.deepStrictEqual(dataOf(json), dataOf(sample))
  })

  it("keeps what was typed: yes and no, leading zeros, dates and big integers", () => {
    const text = "{ a: yes, no: off, zip: 01234, day: 2024-01-02, big: 12345678901234567890, n: 5, 1.10: true }"
    const expected = {
      a: "yes",
      no: "off",
      zip: "01234",
      day: "2024-01-02",
      big: 12345678901234567890n,
      n: 5,
      "1.10": true,
    }
    assert.deepStrictEqual(dataOf(text), expected)
    assert.deepStrictEqual(dataOf(`%YAML 1.1\n---\n${text}`), expected)
  })

  it("takes __proto__ for a key like any other", () => {
    const data = dataOf("__proto__: { polluted: true }") as object
    assert.deepStrictEqual(Object.keys(data), ["__proto__"])
    assert.strictEqual(Object.getPrototypeOf(data), Object.prototype)
  })

  it("resolves aliases and merge keys, with a mapping's own keys first and then the earlier merge", () => {
    const data = dataOf("a: &a { x: 1, y: 1 }\nb: &b { y: 2, z: 2 }\nc: { x: 0, <<: [*a, *b] }\nd: *a")
    assert.deepInclude(data, { c: { x: 0, y: 1, z: 2 }, d: { x: 1, y: 1 } })
  })

  it.each<[string, string | Uint8Array, string]>([
    ["tabs", "name: a\nsteps:\n\t- log: a", ":3:1: This line is indented with a tab"],
    ["no-break spaces", "name: a\ninput:\n\u00a0\u00a0a: 1", ":3:1: This line has no-break spaces"],
    ["a no-break space after a key", "name:\u00a0a\nsteps: []", ":1:1: This line has no-break spaces"],
    ["a Markdown fence", "```yaml\nname: a\n```\n", "This is a Markdown fence"],
    ["a repeated key", "name: a\nsteps: []\nname: b", ':3:1: The key "name" is repeated'],
    ["a key that is repeated as a number", "1: a\n'1': b", ':2:1: The key "1" is repeated'],
    ["a legacy encoding", Buffer.from(sample, "latin1"), "bytes on line 4 are not valid UTF-8. Save it as UTF-8"],
    ["UTF-16 with no mark", Buffer.from("name: a", "utf16le"), "UTF-16 with no byte-order mark"],
    ["nothing", "", "The definition is empty"],
    ["only comments", "# to do\n---\n", "The definition is empty"],
    ["two documents", "name: a\n---\nname: b", ":2:1: A second document"],
    ["a bare expression in a flow mapping", "http: { url: ${api}/stock }", ":1:14: Put quotes around"],
    ["a bare expression in a flow list", "shell: [echo, ${name}]", ":1:15: Put quotes around"],
    ["a bare conditional expression", "log: ${a ? b : c}", ":1:6: Put quotes around"],
    ["a tag", "if: !done", ":1:5: Tags are not supported"],
    ["a Windows path in double quotes", 'read: "C:\\data"', "write a backslash twice"],
    [
      "an unknown alias",
      "a: &retry 1\nb: *retyr",
      ':2:4: No anchor named "retyr" ends before this alias. Did you mean "retry"?',
    ],
    ["an alias inside its own anchor", "a: &a [*a]", ':1:8: No anchor named "a"'],
    ["a merge of what is no mapping", "<<: 1", "A merge key takes a mapping"],
    ["a mapping as a key", "log: {{name}}", ":1:7: A key must be text"],
  ])("names the cause when a file has %s", (_, source, message) => {
    assert.include(refusal(source), message)
  })

  it("gives the line and column in a JSON file", async () => {
    assert.include(refusal('{\n  "name": "a"\n  "steps": []\n}', "flow.json"), "flow.json:3:3: ")
    assert.include(refusal('// note\n{ "name": "a" }', "flow.json"), "flow.json:1:1: JSON has no comments")
    assert.include(refusal('{\n  "name": a\n}', "flow.json"), "flow.json:2:11: This is not JSON")
    assert.include(refusal('{\n  "a": 1,\n  "a": 2\n}', "flow.json"), 'flow.json:3:3: The key "a" is repeated')
    assert.deepStrictEqual(await problemsOf('{\r\n\t"name": "a",\r\n\t"steps": [{ "lgo": "a" }]\r\n}'), [
      '3:14: Unknown key "lgo". Did you mean "log"?',
    ])
  })

  it("refuses what is over its limits", async () => {
    assert.include(refusal(`# ${"é".repeat(600_000)}`), "at most 1048576 bytes")
    assert.include(refusal("[".repeat(500_000)), "at most 100 deep")
    assert.include(refusal("- ".repeat(100_000)), "at most 100 deep")
    const levels = Array.from({ length: 30 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`)
    assert.include(refusal(`a0: &a0 lol\n${levels.join("\n")}`), "at most 200000 values")
    assert.include(refusal(`a: &a ${"x".repeat(500_000)}\nb: [${"*a,".repeat(10)}]`), "4194304 characters")
    const keys = Array.from({ length: 1000 }, (_, n) => `k${n}: 1`).join(", ")
    assert.include(refusal(`a: &a {${keys}}\nb: [${"{<<: *a},".repeat(300)}]`), "at most 200000 values")
    const steps: Array<Definition.Step> = []
    steps.push({ steps })
    const circular = await Effect.runPromise(Effect.flip(Definition.check({ name: "loop", steps })))
    assert.include(circular.message, "at most 100 deep")
  })

  it("takes one alias in many places", () => {
    const document = Effect.runSync(Definition.parse(flow(`\n- &a { log: hi }${"\n- *a".repeat(500)}`)))
    assert.strictEqual(Effect.runSync(Definition.build(document)).plan.children.length, 501)
  })

  it.effect("says why a file cannot be loaded", () =>
    Effect.gen(function* () {
      const missing = yield* Effect.flip(Definition.load("no/such.yaml"))
      assert.strictEqual(missing.message, "no/such.yaml: Cannot read the file: it does not exist")
      assert.include((yield* Effect.flip(Definition.load(import.meta.dirname))).message, "it is a folder")
    }).pipe(Effect.provide(NodeFlows.layer)),
  )
})
