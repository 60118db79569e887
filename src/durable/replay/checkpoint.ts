import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Schema from "effect/Schema"
import { type Store, WorkflowContext } from "../../core/kit/contextStore.ts"
import { blame, isIncompleteRollback } from "../../core/kit/failure.ts"
import type { Frame } from "../../core/kit/frame.ts"
import * as Incomplete from "../../core/kit/incomplete.ts"
import type { AnyEffect } from "../../core/kit/node.ts"
import { applyChanges, recallKeys } from "../../core/saga/recording.ts"
import type { Data, Entry } from "../record/entries.ts"
import { classesUnder } from "../record/classes.ts"
import { checkSize, invalidValue, toExit, toOutcome } from "../record/outcome.ts"
import type { Execution } from "./execution.ts"
import { markDecisions } from "./scope.ts"
import { applyWrites, storeWrites, watched } from "./writes.ts"

type AnyExit = Exit.Exit<unknown, unknown>

export interface Saved {
  readonly data: Data
  /** The step goes on with the stored copy, so that it sees the same with or without a crash. */
  readonly copy: AnyExit
  /** The outcome could not be stored, and a defect stands in its place. */
  readonly isLost: boolean
}

/** The outcome of one task or decision, on its way into the record or out of it. */
export class Checkpoint {
  private readonly store: Store | undefined
  private readonly written = new Set<string>()
  private readonly execution: Execution
  private readonly step: Frame
  private readonly id: string

  constructor(execution: Execution, step: Frame, id: string, context: Context.Context<never>) {
    this.execution = execution
    this.step = step
    this.id = id
    this.store = Context.getOrUndefined(context, WorkflowContext)
    markDecisions(context)
  }

  watching(context: Context.Context<never>): Context.Context<never> {
    return this.store === undefined ? context : Context.add(context, WorkflowContext, watched(this.store, this.written))
  }

  save(exit: AnyExit, extra?: Data): Saved {
    const { classes, schemas, step, store, written } = this
    const path = step.path === this.id ? undefined : step.path
    try {
      const outcome = toOutcome(exit, schemas, classes, (fields) => this.execution.warnings.fieldsDropped(step, fields))
      const writes = written.size === 0 ? undefined : storeWrites(store!, written, classes)
      const copy = toExit(outcome, schemas, classes)
      const data = checkSize({ ...extra, path, outcome, writes })
      this.apply(data)
      return { data, copy, isLost: false }
    } catch (problem) {
      const defect = invalidValue(`the ${Exit.isSuccess(exit) ? "result" : "error"} of "${this.id}"`, problem)
      const copy = Exit.failCause(blame(Cause.die(defect), step.path))
      return { data: { ...extra, path, outcome: toOutcome(copy, undefined, classes) }, copy, isLost: true }
    }
  }

  load({ data }: Entry): AnyEffect {
    try {
      const copy = toExit(data.outcome!, this.schemas, this.classes)
      if (Exit.isSuccess(copy) && !("schema" in data.outcome!)) this.checkAgainstNewSchema(copy.value)
      this.apply(data)
      if (Exit.isFailure(copy)) this.strand(copy.cause)
      return copy
    } catch (problem) {
      return this.execution.stuck(invalidValue(`the recorded outcome of "${this.id}"`, problem).message)
    }
  }

  replay(entry: Entry): AnyEffect {
    const { outcome, spent, standing, writes } = entry.data
    const turn = this.execution.replay(this.step, entry)
    // It may have ended, and yet have been interrupted before its turn.
    const leavesTraces = (writes ?? spent ?? standing) !== undefined || "cause" in outcome!
    const delivered = leavesTraces ? Effect.onInterrupt(turn, () => Effect.exit(this.load(entry))) : turn
    return Effect.flatMap(delivered, () => {
      this.report(entry.data)
      return this.load(entry)
    })
  }

  /** Tells the saga step around a task what went on inside it, in the same way with or without a crash. */
  report({ findings }: Data): void {
    if (findings !== undefined) applyChanges(this.step, findings)
  }

  /** Keeps an interruption from dropping an incomplete rollback inside the task. */
  strand(cause: Cause.Cause<unknown>): void {
    if (this.id !== this.step.id) return
    Incomplete.markHandled(this.step)
    for (const reason of cause.reasons) {
      if (Cause.isFailReason(reason) && isIncompleteRollback(reason)) Incomplete.markPending(this.step, reason)
    }
  }

  /** For a result that was stored before its task had a Schema. Throws if it does not fit. */
  private checkAgainstNewSchema(result: unknown): void {
    const schema = this.schemas?.success
    if (schema !== undefined && this.execution.rules.refusesLosses)
      Schema.decodeUnknownSync(Schema.toType(schema))(result)
  }

  private apply({ spent, standing, writes }: Data): void {
    applyWrites(this.store, writes, this.classes)
    recallKeys(this.step.run, spent, standing)
  }

  private get classes() {
    return classesUnder(this.execution.setting.definition.classes, this.execution.rules, "step")
  }

  private get schemas() {
    return this.id === this.step.id ? this.step.plan.schemas : undefined
  }
}
