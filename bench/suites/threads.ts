import { ManagedRuntime } from "effect"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { Piscina } from "piscina"
import { Workflow } from "../../src/index.ts"
import { Threads } from "../../src/threads/index.ts"
import { compare } from "../harness.ts"

type Work = { readonly spin: (rounds: number) => number }

const folder = mkdtempSync(join(tmpdir(), "effect-flows-bench-"))
const filename = join(folder, "work.mjs")
writeFileSync(
  filename,
  `const mix = (hash) => {
    for (let round = 0; round < 1000; round++) hash = (Math.imul(hash ^ round, 0x2c1b3c6d) ^ (hash >> 7)) & 0xfffffff
    return hash
  }
  export const spin = (rounds) => {
    let hash = 1
    for (let round = 0; round < rounds; round += 1000) hash = mix(hash)
    return hash
  }`,
)
const local: Work = await import(pathToFileURL(filename).href)
const spin = Threads.task(Threads.module<Work>(filename), "spin")

const size = 2
const runtime = ManagedRuntime.make(Threads.layer({ poolSize: size }))
const single = ManagedRuntime.make(Threads.layer({ poolSize: 1 }))
const piscina = new Piscina({ filename, name: "spin", minThreads: size, maxThreads: size })

const calls = 200
await compare({
  name: "a call that does nothing",
  operations: calls,
  ours: () => runtime.runPromise(Workflow.repeat("calls", calls, () => spin(0))),
  rivals: {
    piscina: {
      run: async () => {
        for (let call = 0; call < calls; call++) await piscina.run(0)
      },
      atMost: 1,
    },
  },
})

const probe = 1e6
const probeMillis = () => {
  const start = performance.now()
  local.spin(probe)
  return performance.now() - start
}
const roundsPerMilli = probe / Math.min(...Array.from({ length: 200 }, probeMillis))

for (const [millis, count, rounds] of [
  [10, 20, 15],
  [10, 200, 3],
  [1, 100, 9],
] as const) {
  const items = Array<number>(count).fill(Math.round(millis * roundsPerMilli))
  await compare({
    name: `an item of ${millis} ms in a forEach over ${count}, on ${size} workers`,
    operations: count,
    rounds,
    ours: () => runtime.runPromise(Workflow.forEach("items", items, (item) => spin(item), { concurrency: size })),
    rivals: {
      // Not this thread, where V8 compiles the same function differently and flatters the pool.
      "one worker": {
        run: () => single.runPromise(Workflow.forEach("items", items, (item) => spin(item))),
        ...(millis === 10 && { fasterBy: 1.7 }),
      },
      piscina: { run: () => Promise.all(items.map((item) => piscina.run(item))) },
    },
  })
}

await Promise.all([runtime.dispose(), single.dispose(), piscina.destroy()])
rmSync(folder, { recursive: true })
