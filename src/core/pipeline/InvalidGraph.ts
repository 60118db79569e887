import * as Schema from "effect/Schema"

const Problem = Schema.Union([
  Schema.TaggedStruct("DuplicateNode", { name: Schema.String }),
  /** `name` is the end of the edge that is not a node. */
  Schema.TaggedStruct("UnknownNode", { name: Schema.String, from: Schema.String, to: Schema.String }),
  /** Each node feeds the next, and the last feeds the first. */
  Schema.TaggedStruct("Cycle", { nodes: Schema.Array(Schema.String) }),
])

/** One thing that is wrong with a graph. */
export type Problem = typeof Problem.Type

const quote = (name: string) => JSON.stringify(name)

const describe = (problem: Problem): string => {
  switch (problem._tag) {
    case "DuplicateNode":
      return `more than one node is named ${quote(problem.name)}`
    case "UnknownNode":
      return `the edge ${quote(problem.from)} -> ${quote(problem.to)} names the unknown node ${quote(problem.name)}`
    case "Cycle":
      return `there is a cycle: ${[...problem.nodes, problem.nodes[0]!].map(quote).join(" -> ")}`
  }
}

/** A graph cannot run. `problems` has every reason. */
export class InvalidGraph extends Schema.TaggedError<InvalidGraph>()("InvalidGraph", {
  pipeline: Schema.String,
  problems: Schema.Array(Problem),
}) {
  override get message(): string {
    return `Pipeline ${quote(this.pipeline)} is not valid: ${this.problems.map(describe).join("; ")}`
  }
}
