// Writes definition.schema.json from the Schemas that check definitions.
import { writeFileSync } from "node:fs"
import { jsonSchema } from "../src/definitions/format/jsonSchema.ts"

writeFileSync(new URL("../definition.schema.json", import.meta.url), `${JSON.stringify(jsonSchema(), null, 2)}\n`)
