import { once } from "node:events"
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { type BoxOffice, startBoxOffice } from "../../examples/http-service/boxOffice.ts"
import { demo } from "../../examples/http-service/demo.ts"
import { startService } from "../../examples/http-service/service.ts"

const withBoxOffice = (test: (boxOffice: BoxOffice) => Promise<void>) => () =>
  Effect.flatMap(startBoxOffice, (boxOffice) => Effect.promise(() => test(boxOffice)))

it.live(
  "keeps a finished booking, and rolls back one that is declined and one whose client goes away",
  withBoxOffice(async (boxOffice) => {
    const lines: Array<string> = []
    await demo(boxOffice, (line) => lines.push(line))
    expect(lines).toEqual([
      "A1: 201 Booked A1 (held: A1; charged: visa)",
      "A2: 402 The card was declined (held: A1; charged: visa)",
      "A3: waiting for the payment (held: A1, A3; charged: visa, slow)",
      "A3: AbortError, and rolled back (held: A1; charged: visa)",
    ])
  }),
)

it.live(
  "refuses a bad request, and has rolled back what was under way by the time that it has stopped",
  withBoxOffice(async (boxOffice) => {
    const service = await startService(boxOffice.url)
    const post = (body: string) => fetch(`${service.url}/bookings`, { method: "POST", body })
    const refused = [(await post("{")).status, (await post('{"seat":"A1"}')).status]
    const cutOff = post('{"seat":"A1","card":"slow"}').catch(() => "cut off")
    await once(boxOffice.events, "stalled")
    await service.stop()
    expect([boxOffice.state(), await cutOff, refused]).toEqual(["held: ; charged: ", "cut off", [400, 400]])
  }),
)
