// The other side: a card that is declined in the third, fifth and sixth months.
import { Effect } from "effect"
import { serve } from "../support/server.ts"

export const startBilling = Effect.gen(function* () {
  const paidMonths = new Set<number>()
  const url = yield* serve({
    "PUT /charges/:month": ({ params }) => {
      const month = Number(params["month"])
      if ([3, 5, 6].includes(month)) return { status: 402, json: "card declined" }
      paidMonths.add(month)
      return {}
    },
  })
  return { url, paidMonths }
})
