// Prices one order again and again, while a copy of the rules is edited underneath the running program.
import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, FileSystem } from "effect"
import { fileURLToPath } from "node:url"
import { pricing } from "./pricing.ts"

const order = { member: true, items: [{ cents: 4_000, quantity: 3 }] }

const edits = {
  "A sale starts": `export const discounts = [{ name: "sale", percent: 25, applies: () => true }]`,
  "A slip of the finger": `export const discounts = [{ name: "sale", percent: 250, applies: () => true }]`,
  "A rule throws": `export const discounts = [{ name: "local", applies: (order) => order.address.city === "Oslo" }]`,
  "A rule never ends": `export const discounts = [{ name: "stuck", applies() { while (true); } }]`,
  "The sale ends": "export const discounts = []",
}

Effect.gen(function* () {
  const fs = yield* FileSystem.FileSystem
  const rules = yield* fs.makeTempDirectoryScoped()
  yield* fs.copy(fileURLToPath(new URL("./rules", import.meta.url)), rules, { overwrite: true })

  const price = pricing(rules)
  const quote = (when: string) =>
    Effect.matchEffect(price(order), {
      onSuccess: ({ cents, discounts }) =>
        Console.log(`${when}: ${cents} cents (${discounts.join(", ") || "in full"})`),
      onFailure: (error) => Console.log(`${when}: ${error.reason} in ${error.message}`),
    })

  yield* quote("As shipped")
  for (const [edit, text] of Object.entries(edits)) {
    yield* fs.writeFileString(`${rules}/discounts.js`, text)
    yield* quote(edit)
  }
}).pipe(Effect.scoped, Effect.provide(NodeFileSystem.layer), NodeRuntime.runMain)
