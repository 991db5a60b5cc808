import type { Deadline } from "../budget.ts";
import type { Operation } from "../history.ts";
import type { Model } from "../models.ts";
import type { Problem, Refutation } from "../problem.ts";
import { solve } from "../solve.ts";

/** A history to judge. Its operations are in order of invocation. */
export interface Subject {
  readonly model: Model;
  readonly operations: readonly Operation[];
}

/** An order that shows a level is met. */
export interface Witness {
  /** Whose order it is, at the levels where each may have its own. */
  readonly of: string;
  /** Operations, each as the index of its `invoke` event. */
  readonly order: readonly number[];
}

export type Finding =
  | { readonly verdict: "valid"; readonly lines: readonly string[]; readonly witness: readonly Witness[] }
  | { readonly verdict: "undecided"; readonly lines: readonly string[] }
  | Refutation;

export type Judge = (subject: Subject, deadline: Deadline) => Finding;

/** The part of a history that one observer has to make sense of. */
export interface View extends Problem {
  readonly of: string;
}

/** Valid if every view has a legal order. */
export function judgeViews(views: Iterable<View>, deadline: Deadline, summary: string): Finding {
  const witness: Witness[] = [];
  for (const view of views) {
    const solution = solve(view, deadline);
    if (solution.verdict === "invalid") return { ...solution, lines: [`As seen by ${view.of}:`, ...solution.lines] };
    const order = solution.order.filter(({ steps }) => steps.length > 0).map(({ id }) => id);
    witness.push({ of: view.of, order });
  }
  return { verdict: "valid", lines: [summary], witness };
}
