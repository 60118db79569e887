import { type ChildProcess, spawn } from "node:child_process"
import { once } from "node:events"
import { createInterface } from "node:readline"
import { afterAll, assert, it } from "@effect/vitest"
import { sharedBrowser } from "../support/browser.ts"
import { example } from "../support/examples.ts"
import type { Skippable } from "../support/programs.ts"
import { needPython } from "../support/python.ts"

const browser = sharedBrowser()
let service: ChildProcess | undefined
let listening: Promise<string> | undefined

const start = async () => {
  const child = spawn(process.execPath, example("sentiment"), {
    env: { ...process.env, PORT: "0", PIP_NO_INDEX: "1" },
    stdio: ["ignore", "pipe", "inherit"],
  })
  service = child
  const output: Array<string> = []
  for await (const line of createInterface(child.stdout)) {
    const url = /^Listening on (http:\/\/127\.0\.0\.1:\d+)$/.exec(line)?.[1]
    if (url !== undefined) return url
    output.push(line)
  }
  throw new Error(`The service ended:\n${output.join("\n")}`)
}

const serviceUrl = (test: Skippable) => {
  needPython(test, "nltk")
  return (listening ??= start())
}

afterAll(async () => {
  await browser.close()
  if (service?.kill()) await once(service, "exit")
})

it("gives the four scores of a text over HTTP", async (test) => {
  const url = await serviceUrl(test)
  const analyze = async (text: string) => {
    const response = await fetch(`${url}/analyze?${new URLSearchParams({ text }).toString()}`)
    return (await response.json()) as { readonly compound: number }
  }
  const [happy, sad, code] = await Promise.all([
    analyze("I'm happy"),
    analyze("This sucks"),
    analyze(`"""); raise SystemExit # \n é & text=1`),
  ])
  assert.hasAllKeys(happy, ["neg", "neu", "pos", "compound"])
  assert.isAbove(happy.compound, 0.1)
  assert.isBelow(sad.compound, -0.1)
  assert.strictEqual(code.compound, 0)
})

it("refuses a request that has no single text", async (test) => {
  const url = await serviceUrl(test)
  for (const query of ["", "?text=", "?text=a&text=b"]) {
    assert.strictEqual((await fetch(`${url}/analyze${query}`)).status, 400)
  }
})

it("the chat page answers each message with an emoji, and what is typed stays text", async (test) => {
  const url = await serviceUrl(test)
  const page = await browser.page(test)
  await page.goto(url)
  const sent: Array<string> = []
  const say = async (text: string) => {
    await page.getByLabel("Message").fill(text)
    await page.keyboard.press("Enter")
    return page
      .locator(".reply span")
      .nth(sent.push(text) - 1)
      .textContent()
  }
  assert.strictEqual(await say("I'm happy"), "😊")
  assert.strictEqual(await say("This sucks"), "😞")
  assert.strictEqual(await say("<b>table</b> &amp; chair"), "😐")
  assert.strictEqual(await say("#1 & 100% wonderful"), "😊")
  await page.route("**/analyze?*", (route) => route.fulfill({ status: 503 }))
  assert.strictEqual(await say("Anyone there?"), "⚠️")
  assert.deepStrictEqual(await page.locator(".sent").allTextContents(), sent)
})
