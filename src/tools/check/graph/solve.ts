import type { Deadline } from "../budget.ts";
import type { Problem, Refutation, Solution } from "../problem.ts";
import { findCycle } from "./cycles.ts";
import { explainCycle, explainDeadlock } from "./explain.ts";
import { Graph } from "./graph.ts";
import { inferLists } from "./lists.ts";
import { inferRegisters } from "./registers.ts";
import type { Inference } from "./versions.ts";
import { orderWrites } from "./write-orders.ts";

export function infer({ model, operations }: Pick<Problem, "model" | "operations">): Inference | Refutation {
  return model.holds === "list" ? inferLists(operations) : inferRegisters(operations, model.initial);
}

/**
 * Decides a problem by its dependency graph. Where values repeat, the graph has only the reads that name their
 * writer: a cycle among those still refutes the whole, but an order for them proves nothing, and gives undefined.
 */
export function solveByGraph(problem: Problem, deadline: Deadline): Solution | undefined {
  const inference = infer(problem);
  if ("verdict" in inference) return inference;
  const graph = new Graph(problem, inference);
  const cycle = findCycle(graph);
  if (cycle !== undefined) return explainCycle(graph, cycle, problem.model.holds === "list");
  const order = orderWrites(graph, deadline);
  if (!Array.isArray(order)) return explainDeadlock(graph, order);
  return inference.isComplete ? { verdict: "valid", order } : undefined;
}
