// 300 accounts, two of which cannot pay their fee.
import { Effect } from "effect"
import { Workflow } from "effect-flows"
import { Sql } from "effect-flows/tasks"

export const createAccounts = Workflow.sequence("create accounts", [
  Sql.update("CREATE TABLE accounts (id int PRIMARY KEY, fee int, balance int CONSTRAINT funded CHECK (balance >= 0))"),
  Sql.update("CREATE TABLE invoices (account int, month text, cents int, PRIMARY KEY (account, month))"),
  Sql.update("INSERT INTO accounts SELECT id, 500, 2000 FROM generate_series(1, 300) AS id"),
  Sql.update("UPDATE accounts SET balance = 0 WHERE id IN (77, 230)"),
])

export const topUp = Sql.update("UPDATE accounts SET balance = 2000 WHERE balance < fee")

export const readBooks = Sql.query(
  "SELECT (SELECT count(*) FROM invoices)::int AS invoices, (SELECT sum(balance) FROM accounts)::int AS balances",
).pipe(Effect.map(([books]) => books))
