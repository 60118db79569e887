import { Schema, Stream } from "effect"
import { Workflow } from "effect-flows"
import { Sql } from "effect-flows/tasks"

const Account = Schema.Struct({ id: Schema.Int, fee: Schema.Int })

/** Only those with no invoice yet, so a second run carries on where the first fell short. */
const unbilled = (month: string) =>
  Sql.stream(
    "SELECT id, fee FROM accounts WHERE id NOT IN (SELECT account FROM invoices WHERE month = $1) ORDER BY id",
    [month],
    { schema: Account },
  )

/** A chunk is billed whole or not at all. */
const bill = (month: string, accounts: ReadonlyArray<typeof Account.Type>) => {
  const invoices = accounts.map(({ fee, id }) => [id, month, fee])
  const debits = accounts.map(({ fee, id }) => [id, fee])
  return Sql.transaction(
    `accounts ${accounts[0]!.id} to ${accounts.at(-1)!.id}`,
    Workflow.sequence("bill", [
      Sql.batch("INSERT INTO invoices (account, month, cents) VALUES ($1, $2, $3)", invoices, { name: "invoice" }),
      Sql.batch("UPDATE accounts SET balance = balance - $2 WHERE id = $1", debits, { name: "debit" }),
    ]),
  )
}

export const billMonth = (month: string) =>
  Workflow.forEach("billing", Stream.grouped(unbilled(month), 50), (accounts) => bill(month, accounts), {
    // A chunk that fails does not stop the rest. The run fails at the end, with every failure in its cause.
    failFast: false,
    discard: true,
  })
