import { expect, it } from "vitest"
import { isAllowed } from "../scripts/folderRule.ts"

it.each([
  ["tasks/Http.ts", "core/kit/node.ts", true],
  ["tasks/Http.ts", "resilience/Backoff.ts", true],
  ["tasks/Http.ts", "resilience/limiter/line.ts", false],
  ["tasks/Http.ts", "core/internal/enter.ts", false],
  ["definitions/Definition.ts", "tasks/http/errors.ts", true],
  ["definitions/Definition.ts", "tasks/internal/task.ts", false],
  ["durable/replay/tasks.ts", "core/saga/ledger.ts", false],
  ["core/Saga.ts", "durable/Durable.ts", false],
  ["cli/run.ts", "durable/postgres/store.ts", false],
  ["durable/replay/driver.ts", "durable/postgres/store.ts", false],
  ["new/folder.ts", "core/Task.ts", false],
])("the linter's answer for %s importing %s is %s", (importer, imported, allowed) => {
  expect(isAllowed(importer, imported)).toBe(allowed)
})
