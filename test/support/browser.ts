import { type Browser, type BrowserContextOptions, chromium, type Page } from "playwright-core"
import { needProgram, type Skippable } from "./programs.ts"

export const chromiumNames = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"]

/** The address bar's pop-ups take over a second for each page. This list replaces Playwright's, so the rest are from there. */
const unwanted = [
  "WebUIOmniboxPopup",
  "WebUIOmniboxAimPopup",
  "WebUIOmniboxFullPopup",
  "AimEnabled",
  "HttpsUpgrades",
  "MediaRouter",
  "NetworkTimeServiceQuerying",
  "OptimizationHints",
  "PaintHolding",
]

const flags = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  `--disable-features=${unwanted.join()}`,
]

/** Chromium's sandbox refuses to start as root, so only then is it turned off. */
export const launch = (executablePath: string): Promise<Browser> =>
  chromium.launch({ executablePath, args: flags, chromiumSandbox: process.getuid?.() !== 0 })

/**
 * One headless Chromium for a test file, started by the first test that asks for a page.
 *
 * @example
 * const browser = sharedBrowser()
 * afterAll(browser.close)
 * it("shows the run", async (test) => { const page = await browser.page(test) })
 */
export const sharedBrowser = () => {
  let started: Promise<Browser> | undefined
  return {
    page: async (test: Skippable, options?: BrowserContextOptions): Promise<Page> =>
      (await (started ??= launch(needProgram(test, ...chromiumNames)))).newPage(options),
    close: async (): Promise<void> => (await started)?.close(),
  }
}
