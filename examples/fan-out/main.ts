import { Effect } from "effect"
import { Diagram } from "effect-flows"
import { productPage } from "./productPage.ts"

console.log(Diagram.tree(productPage))
console.log(await Effect.runPromise(productPage.run("kettle-01")))
