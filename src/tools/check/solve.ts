import type { Deadline } from "./budget.ts";
import { solveByGraph } from "./graph/solve.ts";
import type { Problem, Solution } from "./problem.ts";
import { solveBySearch } from "./search/solve.ts";

/** The graph decides wherever reads name their writers, and the search does the rest. A lock's values never do. */
export function solve(problem: Problem, deadline: Deadline, maxMiB?: number): Solution {
  deadline.enforce();
  const solution = problem.model.holds === "lock" ? undefined : solveByGraph(problem, deadline);
  return solution ?? solveBySearch(problem, deadline, maxMiB);
}
