import { assert, layer } from "@effect/vitest"
import { Effect } from "effect"
import { NodeFlows } from "effect-flows/node"
import { readInput } from "../../src/cli/input.ts"
import { workspace } from "./support.ts"

const fromFile = (content: string | Uint8Array) => readInput(`@${workspace({ "in.json": content }).path("in.json")}`)

layer(NodeFlows.layer)("--input", (it) => {
  const text = '{\r\n\t"who": "Zoë \\"{ 12345678901234567890",\r\n\t"in": [{ "who": 1.5e300 }, { "who": -1 }]\r\n}'

  it.effect.each([text, `\uFEFF${text}`, Buffer.from(`\uFEFF${text}`, "utf16le").swap16()])(
    "reads file %# the same",
    (content) => Effect.map(fromFile(content), (input) => assert.deepStrictEqual(input, JSON.parse(text))),
  )

  it.effect.each([
    [Buffer.from(text, "latin1"), "bytes on line 2 are not valid UTF-8"],
    ['{"a": 1,\n "a": 2}', 'in.json:2:2: The key "a" is repeated'],
    ['{"id": 9007199254740993}', "in.json:1:8: 9007199254740993 is too large"],
    ['{"a": 1,\n}', "at line 2, column 1"],
    ['{"a": [1,]}', "in.json: Not JSON: expected a value at line 1, column 10"],
    [" ", "it is empty"],
    ["null", "must be a JSON object"],
  ] as const)("refuses file %#, and says why", ([content, message]) =>
    Effect.map(Effect.flip(fromFile(content)), (error) => assert.include(error.message, message)),
  )
})
