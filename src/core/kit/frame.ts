import * as Context from "effect/Context"
import type * as Cause from "effect/Cause"
import type * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import type { Plan } from "../Plan.ts"
import type { FrameInterceptor, Step } from "./hooks.ts"
import type { Run } from "./run.ts"
import type { Traits } from "./traits.ts"
import { isTask, isWork } from "../internal/work.ts"

/** The interceptors around a frame. */
export interface Installed {
  /** Changes whenever the set may have changed. */
  readonly token: object | undefined
  /** Innermost first. */
  readonly all: ReadonlyArray<FrameInterceptor>
}

/** What a frame needs to know of its node. */
export interface Role {
  /** The plan that interceptors see. */
  readonly role: Plan
  readonly traits: Traits
  /** Interceptors do not see a silent node at all. */
  readonly silent: boolean
  readonly wraps: Wrapping | undefined
  /** For a plain effect that was given as a step: that effect. */
  readonly plain?: Effect.Effect<unknown, unknown, unknown> | undefined
}

export interface Wrapping {
  readonly subject: Plan
  /** How many wrappers of each kind there are from here inwards. */
  readonly layers: ReadonlyMap<string, number>
  /** The wrapper is the user's code, which may handle any error. */
  readonly mayHandle?: boolean
  /** The kinds of the wrappers that may run their step again under a new key, from the innermost to this one. */
  readonly rerunKinds?: ReadonlyArray<string> | undefined
  /** Its step is made only as it runs, so `layers` here and further out lack the wrappers inside. */
  readonly isLate?: boolean
  /** A saga or a saga step is among the nodes that it stands for. */
  readonly standsForSaga?: boolean
}

/** One of the idempotency keys that a step has had. */
export interface Key {
  /** Counts from 1. The text of a later key ends in `@key2`, and so on. */
  readonly number: number
  /** An undo has taken back what was done under it, or may have. */
  readonly isUndone: boolean
  /** Work under it is in effect, or may be. */
  readonly stands: boolean
  /** If the step runs again, it needs another. */
  readonly isSpent: boolean
}

/** Hears what happens in a part of a run. A saga step has one for its action. */
export interface Witness {
  ended(frame: Frame, exit: Exit.Exit<unknown, unknown>): void
  /** For a doubt that the task's error cannot carry, since the error is not its own. */
  addDoubt(keyPath: string, cause: Cause.Cause<unknown>): void
  /** For the user's own code around a step, which may act although the step is skipped. */
  mayHaveActed(): void
}

/** A loop index, or a suffix such as `@undo`. */
export type Mark = number | { readonly text: string; readonly attempt?: number } | undefined

const needsEscape = /[/\\@[#]/
const escape = (name: string) => (needsEscape.test(name) ? name.replace(/[/\\@]|[[#](?=\d)/g, "\\$&") : name)

/** The key path that a saga step has under its key of this number. */
export const numbered = (place: string, number = 1): string => (number === 1 ? place : `${place}@key${number}`)

export const toAscii = (text: string) =>
  text.replace(/[^!-$&-~]/g, (unit) => {
    const code = unit.charCodeAt(0)
    return code < 0x80 ? `%${code.toString(16).padStart(2, "0")}` : `%u${code.toString(16).padStart(4, "0")}`
  })

/**
 * A place in a run. Its path is that of `within`, then the mark, then the node's name if `nth` is above 0.
 * Paths are worked out only when read, and without recursion.
 */
export class Frame implements Step {
  declare readonly run: Run
  declare readonly within: Frame | undefined
  declare readonly node: Role
  declare readonly mark: Mark
  /** Which child of its name this is, from 1. It is 0 for a frame that adds no name to the path. */
  declare readonly nth: number
  declare readonly installed: Installed
  declare readonly depth: number
  /** The outermost retry or hedge around this frame, which may come to its place again. */
  declare readonly repeater: Frame | undefined
  /** The user's own code has started the step, as with `yield*`, and not a combinator that has it as a child. */
  declare freeForm: boolean
  /** Where the run has a `naming`: the fiber that runs the node, and the name that a free-form step has in paths. */
  declare fiber: Fiber.Fiber<unknown, unknown> | undefined
  declare pathName: string | undefined
  /** Set on a step that may come to need a new key. */
  declare key: Key | undefined
  /** Hears of the nodes inside this one. */
  declare witness: Witness | undefined
  declare skipReason: string | undefined
  /** A durable run is recording that the step begins. If it is interrupted now, it has done nothing. */
  declare isWaitingToStart: boolean
  declare private knownPath: string | undefined
  declare private claims: Map<string, number> | undefined

  constructor(run: Run, within: Frame | undefined, node: Role, mark: Mark, nth: number, installed: Installed) {
    this.run = run
    this.within = within
    this.node = node
    this.mark = mark
    this.nth = nth
    this.installed = installed
    this.depth = within === undefined ? 1 : within.depth + 1
    this.repeater = within?.repeater ?? (within !== undefined && repeats(within.traits) ? within : undefined)
    this.freeForm = false
    this.fiber = undefined
    this.pathName = undefined
    this.key = undefined
    this.witness = within?.witness
    this.skipReason = undefined
    this.isWaitingToStart = false
    this.knownPath = undefined
    this.claims = undefined
  }

  /** The frame of the `nth` child of its name. With 0, the child adds no name to the path. */
  child(node: Role, nth: number, mark?: Mark, installed = this.installed): Frame {
    return new Frame(this.run, this, node, mark, nth, installed)
  }

  /** Free-form code here has started a step. */
  get hasFreeFormChildren(): boolean {
    return this.claims !== undefined
  }

  /** Counts one more child of this name. */
  claim(name: string): number {
    const nth = ((this.claims ??= new Map()).get(name) ?? 0) + 1
    this.claims.set(name, nth)
    return nth
  }

  /** A suffix for this wrapper's child, kept apart from those of wrappers of the same kind inside it. */
  suffix(text: string): string {
    const layers = (this.node.wraps?.layers.get(this.plan.kind) ?? 1) + this.layersBeyond
    return layers > 1 ? `@${text}.${layers}` : `@${text}`
  }

  /** The wrappers of this kind further out that could not count this one. It takes a number after theirs. */
  private get layersBeyond(): number {
    if (!this.run.hasLateNodes || !this.run.numbersLateWrappers) return 0
    let late = this.nearest((frame) => !frame.continuesParent || frame.within!.node.wraps!.isLate === true)!
    let count = 0
    for (; late.continuesParent; late = late.within!) if (late.within!.plan.kind === this.plan.kind) count++
    return count
  }

  /** This frame, or the closest around it, that passes the test. */
  nearest(test: (frame: Frame) => boolean): Frame | undefined {
    if (test(this)) return this
    let frame = this.within
    while (frame !== undefined && !test(frame)) frame = frame.within
    return frame
  }

  get plan(): Plan {
    return this.node.role
  }

  get traits(): Traits {
    return this.node.traits
  }

  get subject(): Plan {
    return this.node.wraps?.subject ?? this.node.role
  }

  get isWork(): boolean {
    return isWork(this)
  }

  get isTask(): boolean {
    return isTask(this)
  }

  get isReplaying(): boolean {
    return this.run.replayedTime?.() !== undefined
  }

  get runId(): string {
    return this.run.id
  }

  get parent(): Frame | undefined {
    return this.within?.nearest(isVisible)
  }

  get path(): string {
    if (this.knownPath !== undefined) return this.knownPath
    let path = this.within?.knownPath
    if (path !== undefined) return (this.knownPath = path + this.segment(true))
    const known = this.nearest((frame) => frame.knownPath !== undefined)
    path = known?.knownPath ?? ""
    for (const frame of this.below(known)) frame.knownPath = path += frame.segment(true)
    return path
  }

  get id(): string {
    return this.node.wraps === undefined ? this.path : this.path + this.suffix(this.plan.kind)
  }

  get route(): string {
    return this.below(undefined)
      .filter((frame) => frame.nth > 0)
      .map((frame) => escape(frame.plan.name))
      .join("/")
  }

  /** The path without its attempts, and with the number of each saga step's key. */
  get keyPath(): string {
    return this.below(undefined).reduce((path, frame) => numbered(path + frame.segment(false), frame.key?.number), "")
  }

  get idempotencyKey(): string {
    const round = this.run.round === 0 ? "" : `@round${this.run.round + 1}/`
    return this.run.firstRules?.idempotencyKey(this) ?? toAscii(`${this.runId}:${round}${this.keyPath}`)
  }

  get attempt(): number {
    const mark = this.nearest((frame) => attemptOf(frame.mark) !== undefined || !frame.continuesParent)?.mark
    return attemptOf(mark) ?? 1
  }

  get index(): number | undefined {
    const mark = this.place.mark
    return typeof mark === "number" ? mark : undefined
  }

  get occurrence(): number {
    return Math.max(this.place.nth, 1)
  }

  get wrapped(): boolean {
    const stands = this.nearest((frame) => !frame.continuesParent || isVisible(frame.within!))!
    const wrapper = stands.continuesParent ? stands.within! : undefined
    return wrapper !== undefined && !wrapper.traits.hasAlternative && wrapper.installed === this.installed
  }

  /** This frame stands for the same step as the one around it. */
  get continuesParent(): boolean {
    return this.nth === 0 && this.within?.node.wraps !== undefined && !this.traits.isUndo
  }

  /** The outermost of the frames that stand for this step. */
  get place(): Frame {
    return this.nearest((frame) => !frame.continuesParent)!
  }

  /** The frames from just inside `ancestor` down to this one. */
  below(ancestor: Frame | undefined): Array<Frame> {
    const frames: Array<Frame> = [this]
    for (let frame = this.within; frame !== undefined && frame !== ancestor; frame = frame.within) frames.push(frame)
    return frames.reverse()
  }

  /** What this frame adds to the path. */
  segment(withAttempts: boolean): string {
    const { mark, nth, within } = this
    let text = ""
    if (typeof mark === "number") text = `[${mark}]`
    else if (mark !== undefined && (withAttempts || mark.attempt === undefined)) text = mark.text
    if (nth === 0) return text
    const isTop = within === undefined || (within.within === undefined && within.nth === 0)
    const label = this.freeForm ? undefined : this.run.naming?.planned(this)
    const name = label?.name ?? this.pathName ?? this.plan.name
    const number = label?.nth ?? nth
    return `${text}${isTop ? "" : "/"}${escape(name)}${number > 1 ? `#${number}` : ""}`
  }
}

export const isSaga = (frame: Frame): boolean => frame.traits.isSaga
export const isSagaStep = (frame: Frame): boolean => frame.traits.isSagaStep
export const isUndo = (frame: Frame): boolean => frame.traits.isUndo

const repeats = ({ races, retries }: Traits) => retries || races
const isVisible = (frame: Frame) => !frame.node.silent
const attemptOf = (mark: Mark) => (typeof mark === "object" ? mark.attempt : undefined)

export const CurrentFrame = Context.Reference<Frame | undefined>("effect-flows/CurrentFrame", {
  defaultValue: () => undefined,
})
