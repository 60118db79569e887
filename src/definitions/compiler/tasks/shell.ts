import * as Shell from "../../../tasks/Shell.ts"
import type { Shell as Options } from "../../format/options.ts"
import { type Builders, deferred } from "../compiler.ts"
import { toText } from "../Site.ts"
import { fieldsAt, toContent, toField, toPlainText } from "./fields.ts"

export const builders: Builders<"shell"> = {
  shell: ({ name, site: stepSite, step: { shell } }) => {
    const site = stepSite.at("shell")
    const { acceptExitCode, encoding, maxBytes }: typeof Options.Type = "command" in shell ? shell : { command: shell }
    const [first, ...rest] = site.main("command").items
    const program = first!.as(toPlainText)
    const args = rest.map((arg) => arg.as(toText))
    const cwd = site.optional("cwd")?.as(toPlainText)
    const env = fieldsAt(site.optional("env"), toField)
    const stdin = site.optional("stdin")?.as(toContent)
    return deferred(name, site, Shell.run(name), (context) =>
      Shell.run(
        program(context),
        args.map((arg) => arg(context)),
        { acceptExitCode, encoding, maxBytes, cwd: cwd?.(context), env: env?.(context), stdin: stdin?.(context) },
      ),
    )
  },
}
