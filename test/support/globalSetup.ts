// What all test files share: one PostgreSQL server, and the bundles of the programs that they start.
import { Effect, Exit, Scope } from "effect"
import { buildBundles } from "./bundles.ts"
import { shareServer } from "./postgres.ts"

export default async function setup() {
  const scope = Scope.makeUnsafe()
  const [removeBundles] = await Promise.all([buildBundles(), Effect.runPromise(Scope.provide(shareServer, scope))])
  return async () => {
    removeBundles()
    await Effect.runPromise(Scope.close(scope, Exit.void))
  }
}
