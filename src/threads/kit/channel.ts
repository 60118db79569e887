// How a worker talks to its host. Workers load this file, so it imports nothing of Effect: they start sooner.
import { existsSync } from "node:fs"
import { type MessagePort, receiveMessageOnPort, workerData } from "node:worker_threads"

/** What a worker is started with. It has a port of its own, so that code which uses `parentPort` disturbs nothing. */
export interface Start<Settings> {
  readonly port: MessagePort
  readonly signals: Int32Array
  readonly settings: Settings
}

/** Places in `signals`, which a worker can read while it is too busy to take a message. */
export const Signal = { stop: 0, posts: 1 } as const

/** What a worker sends. A call is any number of notes and questions, and then one reply. */
export type Message =
  | { readonly kind: "ready" }
  | { readonly kind: "note" | "question" | "reply"; readonly body: unknown }

/** A worker's view of its host. */
export interface Host<Settings, Note, Question> {
  readonly settings: Settings
  /** Whether the host wants the present call to end. */
  readonly stopped: () => boolean
  readonly note: (note: Note) => void
  /** Blocks until the host answers. */
  readonly ask: (question: Question) => unknown
  /** Starts taking calls, one at a time. `handle` must reply once to each. */
  readonly serve: <Request, Reply>(handle: (request: Request, reply: (reply: Reply) => void) => Promise<void>) => void
}

// A worker wakes sooner from a short wait than from its event loop, which must still get a turn now and then.
const turnMillis = 20

export const connect = <Settings = never, Note = never, Question = never>(): Host<Settings, Note, Question> => {
  const { port, settings, signals }: Start<Settings> = workerData
  const send = (message: Message) => port.postMessage(message)
  const reply = (body: unknown) => send({ kind: "reply", body })
  const receive = (millis: number) => {
    for (;;) {
      const seen = Atomics.load(signals, Signal.posts)
      const next = receiveMessageOnPort(port)
      if (next !== undefined || Atomics.wait(signals, Signal.posts, seen, millis) === "timed-out") return next
    }
  }
  return {
    settings,
    stopped: () => Atomics.load(signals, Signal.stop) === 1,
    note: (body) => send({ kind: "note", body }),
    ask: (body) => {
      send({ kind: "question", body })
      return receive(Infinity)!.message
    },
    serve: (handle) => {
      let earlier = Promise.resolve()
      const takeCalls = async (first: ReturnType<typeof receive>) => {
        const until = performance.now() + turnMillis
        for (let next = first; next; next = performance.now() < until ? receive(turnMillis) : undefined) {
          await handle(next.message, reply)
        }
      }
      port.on("message", (message) => void (earlier = earlier.then(() => takeCalls({ message }))))
      // A request that cannot be read would never get its reply.
      port.on("messageerror", (error) => {
        throw error
      })
      send({ kind: "ready" })
    },
  }
}

/** The module as it is on disk. The compiler does not rewrite URLs, so `x.ts` may have become `x.js`, or not yet. */
export const onDisk = (url: URL): URL => {
  if (url.protocol !== "file:" || existsSync(url)) return url
  const twin = new URL(url.href.replace(/([jt])s$/, (_, letter) => (letter === "j" ? "ts" : "js")))
  return existsSync(twin) ? twin : url
}
