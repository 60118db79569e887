// One worker thread, seen from the host. Its timers are real ones: a test clock cannot stop or spare a busy thread.
import * as Effect from "effect/Effect"
import { MessageChannel, type MessagePort, type Transferable, Worker, type WorkerOptions } from "node:worker_threads"
import { type Message, onDisk, Signal, type Start } from "./channel.ts"

/** A worker's module, or its code as an expression that gives a promise. */
export type Entry = URL | string

export interface ThreadOptions {
  readonly entry: Entry
  readonly settings?: unknown
  readonly worker?: WorkerOptions
  /** How long a worker has to notice that it is to stop, before it is terminated. */
  readonly graceMillis: number
}

/** Why a call got no reply. */
export interface NoReply {
  readonly why: "unsendable" | "unreadable" | "ended"
  readonly error: unknown
}

export interface Call<Note = never, Question = never> {
  readonly request: unknown
  readonly transfer?: ReadonlyArray<Transferable> | undefined
  readonly onNote?: (note: Note) => void
  readonly onQuestion?: (question: Question, answer: (answer: unknown) => void) => void
}

/** A thread inside a native call ends only when that returns, and nothing waits longer than this for it. */
const patienceMillis = 1_000

export class Thread {
  /** Set once the thread can take no more calls. */
  ended: NoReply | undefined
  private readonly worker: Worker
  private readonly port: MessagePort
  private readonly signals = new Int32Array(new SharedArrayBuffer(8))
  private readonly graceMillis: number
  private isReady = false
  private running: Call<unknown, unknown> | undefined
  private resume: ((outcome: Effect.Effect<unknown, NoReply>) => void) | undefined
  private killer: NodeJS.Timeout | undefined

  constructor({ entry, graceMillis, settings, worker }: ThreadOptions) {
    const { port1, port2 } = new MessageChannel()
    const workerData: Start<unknown> = { port: port2, signals: this.signals, settings }
    // Node refuses a file as a worker's entry when the process was started with `--input-type`.
    const start = typeof entry === "string" ? entry : `import(${JSON.stringify(onDisk(entry).href)})`
    const source = `${start}.catch((e) => process.nextTick(() => { throw e }))`
    this.worker = new Worker(source, { ...worker, eval: true, workerData, transferList: [port2] })
    this.graceMillis = graceMillis
    this.port = port1
    this.worker.on("error", (error) => this.end(error))
    this.worker.on("exit", (code) => this.end(new Error(`The worker exited with code ${code}`)))
    port1.on("messageerror", (error) => this.settle(Effect.fail({ why: "unreadable", error })))
    port1.on("message", (message: Message) => this.receive(message))
    port1.unref()
  }

  /** Waits until the worker takes calls. If this is interrupted the worker goes on starting, for the next call. */
  readonly ready: Effect.Effect<unknown, NoReply> = Effect.suspend(() => {
    if (this.ended !== undefined) return Effect.fail(this.ended)
    return this.isReady ? Effect.void : Effect.callback((resume) => void (this.resume = resume))
  })

  /** Interruption ends when the worker has stopped. */
  call<Reply, Note = never, Question = never>(call: Call<Note, Question>): Effect.Effect<Reply, NoReply> {
    return Effect.callback<unknown, NoReply>((resume) => {
      if (this.ended !== undefined) return resume(Effect.fail(this.ended))
      Atomics.store(this.signals, Signal.stop, 0)
      try {
        this.post(call.request, call.transfer)
      } catch (error) {
        return resume(Effect.fail({ why: "unsendable", error }))
      }
      this.running = call as Call<unknown, unknown>
      this.resume = resume
      return Effect.callback<void>((stopped) => {
        if (this.running === undefined) return stopped(Effect.void)
        this.resume = () => stopped(Effect.void)
        this.stop()
      })
    }) as Effect.Effect<Reply, NoReply>
  }

  /** Asks the worker to end the present call, and terminates it if it does not. */
  stop(): void {
    if (this.running === undefined) return
    Atomics.store(this.signals, Signal.stop, 1)
    const kill = () => void this.terminate("The worker was terminated")
    if (this.graceMillis === 0) kill()
    else this.killer ??= setTimeout(kill, this.graceMillis)
  }

  /** Resolves when the worker is gone. A call that is running fails with `reason`. */
  terminate(reason: string): Promise<void> {
    const ended = (this.ended ??= { why: "ended", error: new Error(reason) })
    return new Promise((resolve) => {
      const finish = () => {
        clearTimeout(timer)
        this.end(ended.error)
        resolve()
      }
      const timer = setTimeout(finish, patienceMillis)
      void this.worker.terminate().then(finish)
    })
  }

  /** Whether the thread keeps the process alive. */
  hold(held: boolean): void {
    if (held) this.worker.ref()
    else this.worker.unref()
  }

  private post(message: unknown, transfer?: ReadonlyArray<Transferable>): void {
    this.port.postMessage(message, transfer)
    Atomics.add(this.signals, Signal.posts, 1)
    Atomics.notify(this.signals, Signal.posts)
  }

  private receive(message: Message): void {
    if (this.ended !== undefined) return
    switch (message.kind) {
      case "ready":
        this.isReady = true
        return this.settle(Effect.void)
      case "note":
        return this.running?.onNote?.(message.body)
      case "question":
        return this.running?.onQuestion?.(message.body, (answer) => this.post(answer))
      case "reply":
        return this.settle(Effect.succeed(message.body))
    }
  }

  private end(error: unknown): void {
    this.ended ??= { why: "ended", error }
    this.port.close()
    this.settle(Effect.fail(this.ended))
  }

  private settle(outcome: Effect.Effect<unknown, NoReply>): void {
    const resume = this.resume
    clearTimeout(this.killer)
    this.resume = this.running = this.killer = undefined
    resume?.(outcome)
  }
}
