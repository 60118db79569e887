import type { Entry } from "../kit/thread.ts"

/** The build puts the worker's code in place of this URL: see scripts/embed-workers.ts. */
export const entry: Entry = new URL("./worker.js", import.meta.url)
