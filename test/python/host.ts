// A host for a test to kill. Its interpreter starts a process, reports both ids, and then never releases the GIL.
import * as Effect from "effect/Effect"
import { Python } from "../../src/python/index.ts"

const [interpreter, report] = process.argv.slice(2)

const Busy = Python.make("busy", {
  setup: `
    import itertools, json, os, pathlib, subprocess
    def spin():
        draft = pathlib.Path(report + ".draft")
        draft.write_text(json.dumps([os.getpid(), subprocess.Popen(["sleep", "600"]).pid]))
        draft.rename(report)
        sum(itertools.repeat(1))
  `,
  methods: { spin: {} },
})

await Effect.runPromise(Effect.provide(Busy.spin(), Python.layer(Busy, { interpreter, globals: { report } })))
