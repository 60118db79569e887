import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Fault } from "./faults.ts"
import type { Trial } from "./trial.ts"

/** A token cannot be read, or the workflow no longer reaches a step that it names. */
export class InvalidToken extends Schema.TaggedError<InvalidToken>()("InvalidToken", { message: Schema.String }) {}

const { kind, step, when } = Fault.fields

/** The version, the seed, the ordering and the faults. */
const Token = Schema.StringFromBase64Url.pipe(
  Schema.decodeTo(
    Schema.fromJsonString(
      Schema.Tuple([Schema.Literal(1), Schema.Int, Schema.Int, Schema.Array(Schema.Tuple([step, kind, when]))]),
    ),
  ),
)

export const encode = ({ faults, ordering, seed }: Trial): string =>
  Schema.encodeSync(Token)([1, seed, ordering, faults.map(({ kind, step, when }) => [step, kind, when] as const)])

export const decode = (token: string): Effect.Effect<Trial, InvalidToken> =>
  Effect.mapBoth(Schema.decodeEffect(Token)(token), {
    onFailure: () => new InvalidToken({ message: `${JSON.stringify(token)} is not a replay token` }),
    onSuccess: ([, seed, ordering, faults]) => ({
      seed,
      ordering,
      faults: faults.map(([step, kind, when]) => ({ step, kind, when })),
    }),
  })
