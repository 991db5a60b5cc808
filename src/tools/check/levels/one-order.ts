import { type Deadline, withinMemory } from "../budget.ts";
import { infer } from "../graph/solve.ts";
import { byEnd, programOrder } from "../problem.ts";
import { solve } from "../solve.ts";
import type { Finding, Judge, Subject } from "./finding.ts";

type Respecting = "real time" | "each process's own order" | "nothing";

/** What a stronger level may spend on settling a weaker one. */
const SHORTCUT_MIB = 16;

function judgeOneOrder(subject: Subject, respecting: Respecting, deadline: Deadline, maxMiB?: number): Finding {
  const problem = {
    model: subject.model,
    operations: subject.operations.toSorted(byEnd),
    isRealTime: respecting === "real time",
    precedences: respecting === "each process's own order" ? programOrder(subject.operations) : [],
  };
  const solution = solve(problem, deadline, maxMiB);
  if (solution.verdict === "invalid") return solution;
  const line = `One order explains every read${respecting === "nothing" ? "" : ` and respects ${respecting}`}.`;
  return { verdict: "valid", lines: [line], witness: [{ of: "all", order: solution.order.map(({ id }) => id) }] };
}

/**
 * Where values repeat, a weaker level is the harder search, as less is ruled out. So this looks briefly for an order
 * that meets a stronger one.
 */
export function shortcut(subject: Subject, deadline: Deadline): Finding | undefined {
  const inference = infer(subject);
  if ("verdict" in inference || inference.isComplete) return undefined;
  for (const respecting of ["real time", "each process's own order"] as const) {
    const finding = withinMemory(() => judgeOneOrder(subject, respecting, deadline, SHORTCUT_MIB));
    if (finding?.verdict === "valid") return finding;
  }
  return undefined;
}

export const judgeStrict: Judge = (subject, deadline) => judgeOneOrder(subject, "real time", deadline);

export const judgeSequential: Judge = (subject, deadline) =>
  shortcut(subject, deadline) ?? judgeOneOrder(subject, "each process's own order", deadline);

export const judgeSerializable: Judge = (subject, deadline) =>
  shortcut(subject, deadline) ?? judgeOneOrder(subject, "nothing", deadline);
