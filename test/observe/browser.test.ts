import { createRequire } from "node:module"
import { afterAll, describe, expect, it, type TestContext } from "@effect/vitest"
import { Effect } from "effect"
import { TestClock } from "effect/testing"
import { Diagram, Pipeline, Saga, Task, Trace, Workflow } from "effect-flows"
import type { BrowserContextOptions, Page } from "playwright-core"
import { sharedBrowser } from "../support/browser.ts"
import { timed, valueOf } from "../support/runs.ts"
import { order } from "./order.ts"

const browser = sharedBrowser()
afterAll(browser.close)

const awkward = [
  "<b>bold</b> & <img src=x>",
  "</title></style>\"quoted\" 'single' &amp;",
  "end",
  "a --> b; c[d]{e}(f)|g|",
  "%%{init: {}}%% #35; #quot;",
  "`code` **strong** _em_ back\\slash",
  "direction LR",
  "- item",
  "1. first",
  "$$x^2$$ fa:fa-user",
  "naïve 注文 🚚",
]

describe("Trace.html", () => {
  const open = async (test: TestContext, effect: Effect.Effect<unknown, unknown>, options?: BrowserContextOptions) => {
    const run = Effect.provide(timed(Trace.record(effect, { values: true })), TestClock.layer())
    const { trace } = valueOf((await Effect.runPromise(run)).exit)
    const page = await browser.page(test, options)
    const noise: Array<string> = []
    page.on("request", (request) => noise.push(request.url()))
    page.on("console", (message) => noise.push(message.text()))
    await page.setContent(Trace.html(trace))
    return { noise, page }
  }
  const row = (page: Page, name: string) => page.locator(".row", { has: page.getByText(name, { exact: true }) })

  it("shows the structure and a timeline to scale, folds, and needs nothing else", async (test) => {
    const { noise, page } = await open(test, order())
    expect(await page.title()).toBe("order")
    expect((await page.locator(".name").allTextContents()).join()).toBe(
      "order,prepare,price,stock,gift,charge,attempt 1,attempt 2,fulfil,ship,invoice,undo charge",
    )
    expect(await row(page, "ship").innerText()).toContain("Boom { code: 7 }")
    expect(await row(page, "charge").locator(".badge").allTextContents()).toEqual(["2 attempts", "undone"])
    expect(await page.locator(".row.Success:not(.critical) .name").allTextContents()).toEqual(["stock"])

    const whole = (await row(page, "order").locator(".bar").boundingBox())!
    const undo = (await row(page, "undo charge").locator(".bar").boundingBox())!
    expect((undo.x - whole.x) / whole.width).toBeCloseTo(210 / 250)
    expect(undo.width / whole.width).toBeCloseTo(40 / 250)

    expect(await row(page, "price").isVisible()).toBe(true)
    await row(page, "prepare").press("Enter")
    expect(await row(page, "price").isVisible()).toBe(false)
    expect(noise).toEqual([])
  })

  it("follows the colour scheme, and fits a phone", async (test) => {
    const workflow = Workflow.sequence("long".repeat(40), [order()])
    const { page } = await open(test, workflow, { viewport: { width: 360, height: 700 }, colorScheme: "light" })
    const red = async (property: string) =>
      Number(/\d+/.exec(await page.evaluate(`getComputedStyle(document.body).${property}`)))
    expect((await red("backgroundColor")) - (await red("color"))).toBeGreaterThan(180)
    await page.emulateMedia({ colorScheme: "dark" })
    expect((await red("color")) - (await red("backgroundColor"))).toBeGreaterThan(180)
    expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(360)
  })

  it("keeps names, errors, values and the run id as text", async (test) => {
    const text = awkward.join(" ")
    const steps = [Task.make("value", Effect.succeed(awkward[0])), Task.make(text, Effect.fail(text))]
    const { page } = await open(test, Workflow.execute(Workflow.sequence(text, steps), { runId: text }))
    expect(await page.title()).toBe(text)
    for (const selector of ["h1", ".problem", ".error", ".name", "dd"]) {
      expect(await page.locator(selector).last().textContent()).toBe(text)
    }
    expect(await page.locator(".note").first().textContent()).toBe(`= "${awkward[0]}"`)
    expect(await page.locator(".row").last().getAttribute("title")).toContain("\"quoted\" 'single'")
    expect(await page.locator("img, .card b").count()).toBe(0)
  })
})

describe("Diagram.mermaid, as Mermaid reads it", () => {
  let loaded: Promise<Page> | undefined
  const load = async (test: TestContext) => {
    const page = await browser.page(test)
    await page.addScriptTag({ path: createRequire(import.meta.url).resolve("mermaid/dist/mermaid.min.js") })
    return page
  }
  const inMermaid = async <T>(test: TestContext, diagram: string, body: string): Promise<T> =>
    (await (loaded ??= load(test))).evaluate(`(async (text) => { ${body} })(${JSON.stringify(diagram)})`)

  /** The arrows that Mermaid's parser finds, between the names of their ends. */
  const arrows = (test: TestContext, diagram: string) =>
    inMermaid<Array<string>>(
      test,
      diagram,
      `await mermaid.parse(text)
      const { db } = await mermaid.mermaidAPI.getDiagramFromText(text)
      const name = (id) => db.getSubGraphs().find((box) => box.id === id)?.title ?? db.getVertices().get(id).text
      return db.getEdges().map((edge) => [name(edge.start), edge.stroke === "dotted" ? "~>" : "->", name(edge.end)].join(" "))`,
    )
  const drawn = (test: TestContext, diagram: string, selector: string) =>
    inMermaid<Array<string>>(
      test,
      diagram,
      `document.body.innerHTML = (await mermaid.render("drawing", text)).svg
      return [...document.querySelectorAll(${JSON.stringify(selector)})].map((label) => label.textContent)`,
    )
  const task = (name: string) => Task.make(name, Effect.die("a diagram ran a task"))

  it("has the order, branches, loops, fallbacks and undos of a workflow", async (test) => {
    const workflow = Workflow.sequence("checkout", [
      Workflow.retry(Workflow.timeout(task("validate"), 5), { times: 1 }),
      Workflow.parallel("lookups", [task("stock"), task("price")]),
      Workflow.when("member", true, { onTrue: task("discount"), onFalse: task("upsell") }),
      Workflow.fallback(task("quote"), task("list price")),
      Workflow.repeat("poll", 3, task("status")),
      Saga.make("pay", [
        Saga.step("charge", Effect.void, { compensate: task("refund") }),
        Saga.step("mail", task("send"), { retry: { times: 1 } }),
      ]),
    ])
    expect(await arrows(test, Diagram.mermaid(workflow))).toEqual([
      "? -> discount",
      "? -> upsell",
      "quote ~> list price",
      "each -> status",
      "charge ~> refund",
      "charge -> mail",
      "validate · Retry · Timeout -> lookups · Parallel",
      "lookups · Parallel -> member · Conditional",
      "member · Conditional -> quote · Fallback",
      "quote · Fallback -> poll · Repeat",
      "poll · Repeat -> pay · Saga",
    ])
    expect(await drawn(test, Diagram.mermaid(workflow), "span.edgeLabel")).toEqual(
      expect.arrayContaining(["When True", "ON FAILURE", "REPEAT 3 TIMES (index: iteration)", "REVERT"]),
    )
  })

  it("has the edges of a pipeline", async (test) => {
    const pipeline = Pipeline.make<void>("page")
      .add("user", () => Effect.void)
      .andThen("profile", () => Effect.void)
      .add("prefs", ["user"], () => Effect.void)
      .add("render", ["profile", "prefs"], () => Effect.void)
    expect(await arrows(test, Diagram.mermaid(pipeline))).toEqual([
      "user -> profile",
      "user -> prefs",
      "profile -> render",
      "prefs -> render",
    ])
  })

  it("keeps names as text, on nodes, boxes and arrows", async (test) => {
    const cases = Object.fromEntries(awkward.map((name) => [name, Workflow.make(name, task(`${name}!`))]))
    const diagram = Diagram.mermaid(Workflow.sequence("", [task(""), Workflow.match("m", "", cases)]))
    const expected = awkward.flatMap((name) => [name, `${name}!`, `CASE ${JSON.stringify(name)}`])
    expect(await drawn(test, diagram, "span.nodeLabel, span.edgeLabel")).toEqual(expect.arrayContaining(expected))
  })
})

it("Diagram.mermaid draws a plan of any depth", () => {
  let workflow: Workflow.Workflow<unknown> = Task.noop
  for (let level = 0; level < 10_000; level++) workflow = Workflow.sequence(`s${level}`, [workflow])
  expect(Diagram.mermaid(workflow).match(/subgraph/g)).toHaveLength(10_000)
})
