import { isRead, isWrite, type Operation } from "../history.ts";
import { byEnd, programOrder } from "../problem.ts";
import { showName } from "../values.ts";
import { type Judge, judgeViews, type Subject, type View } from "./finding.ts";
import { shortcut } from "./one-order.ts";

/** Whether it returned something that has to be explained. */
export function hasReads({ outcome, steps }: Operation): boolean {
  return outcome === "ok" && steps.some(isRead);
}

/** An operation as other processes know it. */
export function withoutReads(operation: Operation): Operation {
  return operation.steps.some(isRead) ? { ...operation, steps: operation.steps.filter(isWrite) } : operation;
}

/**
 * Puts the observer's operations first. A write is then placed only when one of its reads needs it, each cycle holds
 * a single guess, and the search never has to backtrack.
 */
export function observerFirst(operations: readonly Operation[], observer: Operation["process"]): Operation[] {
  const rank = ({ process, outcome }: Operation) => (process === observer && outcome === "ok" ? 0 : 1);
  return operations.toSorted((a, b) => rank(a) - rank(b) || byEnd(a, b));
}

function* views({ model, operations: all }: Subject): Iterable<View> {
  const blind = all.map(withoutReads);
  for (const observer of new Set(all.filter(hasReads).map(({ process }) => process))) {
    const seen = all
      .map((operation, index) => (operation.process === observer && hasReads(operation) ? operation : blind[index]))
      .filter((operation): operation is Operation => operation !== undefined && operation.steps.length > 0);
    const operations = observerFirst(seen, observer);
    yield {
      of: `process ${showName(observer)}`,
      model,
      operations,
      isRealTime: false,
      precedences: programOrder(seen),
    };
  }
}

/** PRAM: each process has a legal order of all writes and its own reads that respects every process's own order. */
export const judgeFifo: Judge = (subject, deadline) =>
  shortcut(subject, deadline) ??
  judgeViews(views(subject), deadline, "Each process sees the writes of every process in the order they were made.");
