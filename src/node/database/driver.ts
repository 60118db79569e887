import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { DatabaseError } from "./DatabaseError.ts"

/** Imports a driver. If it is not installed, the error gives `advice`. */
export const loadDriver = <A>(load: () => Promise<A>, advice: string): Effect.Effect<A, DatabaseError> =>
  Effect.catch(Effect.tryPromise(load), ({ cause }) =>
    Predicate.hasProperty(cause, "code") && String(cause.code).endsWith("MODULE_NOT_FOUND")
      ? Effect.fail(new DatabaseError({ reason: "MissingDriver", message: advice }))
      : Effect.die(cause),
  )
