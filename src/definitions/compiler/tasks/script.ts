import * as Script from "../../../script/Script.ts"
import { scriptAt } from "../../format/host.ts"
import { toDuration } from "../../format/duration.ts"
import type { Builders } from "../compiler.ts"

export const builders: Builders<"script"> = {
  script: ({ host, name, step }) => {
    const { file, root } = scriptAt(step.script, host)
    const timeout = step.timeout === undefined ? undefined : toDuration(step.timeout)
    return Script.run(name, Script.file(file, { root }), { timeout })
  },
}
