// Which page answers which request, and who may change anything.
import * as ByteSize from "effect/ByteSize"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as HttpServerRequest from "effect/http/HttpServerRequest"
import * as HttpServerResponse from "effect/http/HttpServerResponse"
import { summarize } from "../../core/kit/failure.ts"
import type { InvalidValue, RunNotFound, StorageError } from "../../durable/record/errors.ts"
import type { Runs } from "../../durable/store/store.ts"
import { contentPolicy, documentOf, type Page, problemPage } from "../html/shell.ts"
import type { Site } from "../html/site.ts"
import { change, confirmPage } from "../pages/change.ts"
import { listPage } from "../pages/list.ts"
import { overviewPage } from "../pages/overview.ts"
import { runPage } from "../pages/run.ts"
import { runnersPage } from "../pages/runners.ts"
import { changeSchedules, confirmSchedulesPage, schedulesPage } from "../pages/schedules.ts"

/** A page, or the address to go on to. */
type Reply = Effect.Effect<Page | string, InvalidValue | RunNotFound | StorageError, Runs>

export interface Route {
  readonly show: (site: Site, query: URLSearchParams) => Reply
  /** What the page's form does. Such a page is there only if changes are allowed. */
  readonly submit?: (site: Site, query: URLSearchParams, form: URLSearchParams) => Reply
}

export const routes: Record<string, Route> = {
  "/": { show: listPage },
  "/overview": { show: overviewPage },
  "/run": { show: runPage },
  "/runners": { show: runnersPage },
  "/confirm": { show: confirmPage, submit: change },
  "/schedules": { show: schedulesPage },
  "/schedules/confirm": { show: confirmSchedulesPage, submit: changeSchedules },
}

const headers = {
  "cache-control": "no-store",
  "content-security-policy": contentPolicy,
  // With "no-referrer" a form would send no origin either.
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
}

export const toResponse = (site: Pick<Site, "prefix">, page: Page): HttpServerResponse.HttpServerResponse =>
  HttpServerResponse.text(documentOf(site, page), {
    status: page.status ?? 200,
    headers,
    contentType: "text/html; charset=utf-8",
  })

/** No page can set either header. Browsers send the first only over HTTPS and to loopback, and the second with any POST. */
const isFromOwnPage = ({ headers }: HttpServerRequest.HttpServerRequest) => {
  const { host, origin = "", "sec-fetch-site": site } = headers
  return site === undefined ? URL.canParse(origin) && new URL(origin).host === host : site === "same-origin"
}

const largestForm = ByteSize.megabytes(4)

const replyTo = Effect.fnUntraced(function* (
  site: Site,
  { show, submit }: Route,
  request: HttpServerRequest.HttpServerRequest,
) {
  const query = new URLSearchParams(/\?.*/s.exec(request.url)?.[0])
  if (submit !== undefined && !site.allowChanges) return problemPage(403, "This dashboard is read-only")
  if (request.method === "GET" || request.method === "HEAD") return yield* show(site, query)
  if (request.method !== "POST" || submit === undefined) return problemPage(405, `This page takes no ${request.method}`)
  if (!isFromOwnPage(request)) return problemPage(403, "Only the dashboard's own pages can ask for a change")
  const form = yield* Effect.option(Effect.provideService(request.text, HttpServerRequest.MaxBodySize, largestForm))
  if (form._tag === "None") return problemPage(400, "The form could not be read. It may have up to 4 MB")
  return yield* submit(site, query, new URLSearchParams(form.value))
})

export const respond = (site: Site, route: Route, request: HttpServerRequest.HttpServerRequest) =>
  replyTo(site, route, request).pipe(
    Effect.catchTags({
      RunNotFound: ({ message }) => Effect.succeed(problemPage(404, message)),
      InvalidValue: ({ message }) => Effect.succeed(problemPage(400, message)),
    }),
    Effect.catchCause((cause) =>
      Cause.hasInterruptsOnly(cause)
        ? Effect.interrupt
        : Effect.as(Effect.logError("The dashboard could not answer", cause), problemPage(500, summarize(cause))),
    ),
    Effect.map((reply) => {
      if (typeof reply === "string") return HttpServerResponse.redirect(reply, { status: 303, headers })
      const allow = route.submit === undefined ? "GET, HEAD" : "GET, HEAD, POST"
      return HttpServerResponse.setHeader(toResponse(site, reply), "allow", allow)
    }),
  )
