import { assert, describe, it } from "@effect/vitest"
import { Effect } from "effect"
import { Task } from "effect-flows"
import { Definition, Registry } from "effect-flows/definitions"
import { build, flow, problemsOf } from "./support.ts"

const allow = Definition.accessKinds

describe("Definition.check", () => {
  it("reports every problem at once, each at its place", async () => {
    const text = flow(`
  - http: { ulr: "x" }
    retyr: 3
  - log: one \${a} two \${b +}
    timeout: 5
  - use: chrage
  - forEach: \${items}
    concurrency: 0
    steps:
      - shell: echo hello
        retry: { times: 1, backoff: exponentail }
  - graph:
      - { name: a, log: a, needs: [b, fetsh] }
      - { name: b, log: b, needs: a }
      - { name: fetch, log: c }
      - { name: fetch, log: c }`)
    assert.deepStrictEqual(await problemsOf(text, { allow, registry: Registry.make({ charge: Task.noop }) }), [
      '3:13: Unknown key "ulr". Did you mean "url"?',
      '4:5: Unknown key "retyr". Did you mean "retry"?',
      "5:23: ${b +} is not valid: unexpected token: EOF",
      '6:14: "timeout" must be a duration with its unit, such as 100ms, 5s, 2m, 1h or 5 seconds, but is 5',
      '7:10: No workflow is registered as "chrage". Did you mean "charge"?',
      '9:18: "concurrency" must be a whole number of at least 1, or "unbounded", but is 0',
      '11:16: "shell" must be a list of a program and its arguments, such as [echo, hello], but is "echo hello"',
      '12:37: "backoff" must be one of constant, linear, exponential, but is "exponentail". Did you mean "exponential"?',
      '14:35: These steps need each other: "a" -> "b" -> "a"',
      '14:39: No step of this graph is named "fetsh". Did you mean "fetch"?',
      '17:17: More than one step of this graph is named "fetch"',
    ])
  })

  it.each([
    ["- hello", 'A step must be a mapping, such as "log: hello", but is "hello"'],
    ["- name: a", "This step has no kind"],
    ["- { log: a, circuitBreaker: true }", '"circuitBreaker" must be a mapping, but is true'],
    ["- { log: a, delay: 1s }", 'A step has one kind, and this has "log" and "delay"'],
    ["- { foreach: [1], steps: [log: a] }", 'Unknown key "foreach". Did you mean "forEach"?'],
    ["- log:", '"log" must be text, or a mapping with a message, but is empty'],
    ["- steps: []", '"steps" must be a list of at least one step, but is an empty list'],
    ["- { if: count > 0, then: { log: a } }", '"if" must be a condition, written ${...}'],
    ["- { if: true }", '"then" is missing'],
    ["- { if: true, then: }", 'A step must be a mapping, such as "log: hello", but is empty'],
    ["- { parallel: [log: a], failFast: no }", '"failFast" must be true or false, but is "no"'],
    ["- { log: a, as: my-result }", '"as" must be a name that an expression can use'],
    ["- { log: a, needs: b }", '"needs" is only for the steps of a graph'],
    ["- { log: a, compensate: { log: b } }", "it is not inside a saga"],
    ["- saga: [transaction: [{ log: a, compensate: { log: b } }]]", "put it on the transaction"],
    ["- { forEach: [1], item: index, steps: [log: a] }", "The item and the index need different names"],
    ["- http: { url: x, json: {} }", "a method such as POST, since it has a body"],
    ["- http: { url: x, method: POST, json: {}, body: a }", "at most one of json, form, body"],
    ["- write: { path: a }", "exactly one of content, json"],
    ["- read: { path: a, encoding: klingon }", "the name of an encoding"],
    ["- sql: SELECT * FROM t WHERE id = ${id}", "A statement cannot have an expression in its text"],
    ["- sql: { update: 'DELETE FROM ${table}' }", "A statement cannot have an expression in its text"],
    ["- sql: BEGIN", "no transaction control"],
    ["- set:\n    list:\n      - ${a ? b : c}", "A key cannot have an expression"],
    ["- { log: a, rateLimit: { limit: '1', per: 1s } }", '"limit" must be a whole number of at least 1, but is "1"'],
    ["- script: nowhere.js", "There is no script at"],
    ["- { log: a, rateLimit: { limit: 1, per: 0s } }", '"per"'],
    ["- { log: a, rateLimit: { limit: 1, per: 1s, burst: 2, algorithm: fixedWindow } }", '"burst"'],
    ["- { log: a, retry: { times: 1, factor: 3, backoff: linear } }", "exponential"],
    ["- { log: a, __proto__: 1 }", 'Unknown key "__proto__"'],
  ])("refuses %s", async (step, message) => {
    const problems = await problemsOf(flow(`\n${step}`), { allow })
    assert.lengthOf(problems, 1, problems.join("\n"))
    assert.include(problems[0], message)
    assert.match(problems[0]!, /^\d+:\d+: /)
  })

  it("stops at 200 problems, and says so", async () => {
    const problems = await problemsOf(flow("\n- lgo: a".repeat(500)))
    assert.deepStrictEqual([problems.length, problems.at(-1)], [201, " There are more problems than these"])
  })

  it("checks the top of a definition, where x- keys can hold anchors", async () => {
    assert.deepStrictEqual(await problemsOf("x-a: 1\nstpes: []"), [
      '1:1: "name" is missing',
      '2:1: Unknown key "stpes". Did you mean "steps"?',
    ])
    assert.deepStrictEqual(await problemsOf("- log: a"), [
      "1:1: A definition must be a mapping with a name and steps, but is a list",
    ])
  })

  it("reports a step that aliases repeat once, where it was written", async () => {
    const problems = await problemsOf(
      "x-base: &base { timeout: soon }\nname: a\nsteps: [{ <<: *base, log: a }, { <<: *base, log: b }]",
    )
    assert.lengthOf(problems, 1)
    assert.include(problems[0], '1:26: "timeout" must be a duration')
  })

  it("allows no task that reaches outside, wherever it stands, unless the host does", async () => {
    const text = flow(`
  - http: x
  - saga: [{ log: a, compensate: { shell: [rm] } }]
  - { log: a, fallback: [read: a, write: { path: a, content: b }] }
  - { switch: "\${a}", cases: { a: { sql: SELECT 1 } }, default: { transaction: [log: a] } }`)
    const refused = async (allow?: ReadonlyArray<Definition.Access>) =>
      (await problemsOf(text, { allow })).map((problem) => /"(\w+)" steps are not allowed/.exec(problem)?.[1])
    assert.deepStrictEqual(await refused(), ["http", "shell", "read", "write", "sql", "transaction"])
    assert.deepStrictEqual(await refused(["http", "sql", "read"]), ["shell", "write"])
    assert.throws(() => Definition.build({ name: "a", steps: [] }, { allow: ["all" as never] }), '"allow" must be')
  })

  it("keeps scripts to the definition's folder, unless files may be read", async () => {
    const directory = `${import.meta.dirname}/fixtures`
    assert.include((await problemsOf(flow(" [script: a.js]")))[0], "A script needs a folder")
    assert.include(
      (await problemsOf(flow(" [script: ../support.ts]"), { directory }))[0],
      "outside the definition's folder",
    )
    await Effect.runPromise(build(flow(" [script: ../support.ts]"), { directory, allow: ["read"] }))
  })

  it("finds the names that nothing gives, once it knows the inputs", async () => {
    const text = flow(`
  - { set: { stock: "\${api}" } }
  - { forEach: "\${stok}", item: line, steps: [log: "\${line} \${index} \${[1].map(x, x)}"], fallback: { log: "\${error}" } }
  - log: \${line}`)
    assert.deepStrictEqual(await problemsOf(text, { inputs: ["api"] }), [
      '4:17: Nothing is named "stok". Did you mean "stock"?',
      '5:10: Nothing is named "line". Give it as input, or give it a default under "input"',
    ])
    await Effect.runPromise(build(text))
  })

  it("tells what a definition needs, even a faulty one", () => {
    const text = flow(" [use: a, transaction: [use: b], { http: '${api}/${id}', as: id, retyr: 1 }]")
    assert.deepStrictEqual(Definition.requirements(Effect.runSync(Definition.parse(text))), {
      kinds: ["http", "sql"],
      uses: ["a", "b"],
      inputs: ["api"],
    })
  })

  it("takes plain data synchronously, and places its problems by path", () => {
    const registry = Registry.make({ a: Task.noop })
    const data: Definition.Definition = { name: "plain", parallel: [{ use: "a", retry: 2, timeout: undefined }] }
    assert.strictEqual(Effect.runSync(Definition.check(data, { registry })), data)
    const error = Effect.runSync(Effect.flip(Definition.check(data)))
    assert.strictEqual(error.message, 'plain: parallel[0].use: No workflow is registered as "a"')
    assert.deepStrictEqual(error.problems[0]?.path, ["parallel", 0, "use"])
  })
})
