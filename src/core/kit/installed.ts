import * as Context from "effect/Context"
import type * as Fiber from "effect/Fiber"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { CurrentFrame, type Installed } from "./frame.ts"
import type { FrameInterceptor } from "./hooks.ts"

// Merged layers overwrite each other's value for one key. So each interceptor has a key of its own, and the
// reference that nodes read holds only a token, which changes whenever the set may have changed.
const keyPrefix = "effect-flows/Interceptor/installed/"

const Token = Context.Reference<object | undefined>("effect-flows/Interceptor", { defaultValue: () => undefined })

interface Entry {
  readonly interceptor: FrameInterceptor
  readonly sequence: number
}

export const noneInstalled: Installed = { token: undefined, all: [] }

const keys = new WeakMap<FrameInterceptor, string>()
let installations = 0

export const installation = (interceptor: FrameInterceptor): Context.Context<never> => {
  const entry: Entry = { interceptor, sequence: ++installations }
  const key = keys.get(interceptor) ?? `${keyPrefix}${entry.sequence}`
  keys.set(interceptor, key)
  return Context.makeUnsafe(new Map([key, Token.key].map((name) => [name, entry])))
}

export const installationLayer = (interceptor: FrameInterceptor): Layer.Layer<never> =>
  Layer.fresh(Layer.syncContext(() => installation(interceptor)))

export const withInstalled = <A, E, R>(
  self: Effect.Effect<A, E, R>,
  interceptor: FrameInterceptor,
): Effect.Effect<A, E, R> =>
  Effect.updateContext(self, (context: Context.Context<R>) => Context.merge(context, installation(interceptor)))

/** The interceptors of a fiber. `known` is what an enclosing node found, and saves the search. */
export const installedIn = (fiber: Fiber.Fiber<unknown, unknown>, known: Installed): Installed => {
  const token = fiber.getRef(Token)
  if (token === known.token) return known
  const entries: Array<Entry> = []
  for (const [key, entry] of fiber.context.mapUnsafe) if (key.startsWith(keyPrefix)) entries.push(entry as Entry)
  entries.sort((a, b) => (b.interceptor.order ?? 0) - (a.interceptor.order ?? 0) || b.sequence - a.sequence)
  return { token, all: entries.map((entry) => entry.interceptor) }
}

/** The same services with no interceptor, and outside any run. */
export const withoutInterceptors = <R>(context: Context.Context<R>): Context.Context<R> =>
  Context.makeUnsafe(
    new Map(Array.from(context.mapUnsafe).filter(([key]) => !key.startsWith(Token.key) && key !== CurrentFrame.key)),
  )
