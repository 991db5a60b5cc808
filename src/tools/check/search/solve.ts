import { type Deadline, Exhausted, withinMemory } from "../budget.ts";
import { groupBy } from "../collections.ts";
import type { Operation } from "../history.ts";
import type { Problem, Solution } from "../problem.ts";
import { Search } from "./search.ts";

/** Every key gets a small search before any gets a large one, so that a hard key cannot hide a wrong one. */
const ROUNDS_MIB = [1, 16, 256];

/** Decides a problem by search, key by key where that is sound. `maxMiB` lowers the bound on its memory. */
export function solveBySearch(problem: Problem, deadline: Deadline, maxMiB = Infinity): Solution {
  const parts = splitByKey(problem);
  const rounds = ROUNDS_MIB.filter((size) => size <= maxMiB).slice(parts.length > 1 ? 0 : -1);
  const orders = new Map<Problem, readonly Operation[]>();
  for (const size of rounds) {
    for (const part of parts) {
      if (orders.has(part)) continue;
      const solution = withinMemory(() => new Search(part).run(deadline, size * 2 ** 20));
      if (solution?.verdict === "invalid") return solution;
      if (solution !== undefined) orders.set(part, solution.order);
    }
  }
  if (orders.size < parts.length) throw new Exhausted("memory", `The search outgrew its ${rounds.at(-1)} MiB.`);
  const found = [...orders.values()];
  return { verdict: "valid", order: found.length > 1 ? interleave(found) : found.flat() };
}

/** Linearizability is local (Herlihy and Wing): it holds of a history if it holds of each key. No weaker level is. */
function splitByKey(problem: Problem): Problem[] {
  const { operations, isRealTime, precedences } = problem;
  const keyOf = ({ steps }: Operation) => steps[0]?.key;
  const live = operations.filter(({ outcome }) => outcome !== "fail");
  const isLocal = live.every((operation) => operation.steps.every(({ key }) => key === keyOf(operation)));
  if (!isRealTime || precedences.length > 0 || !isLocal) return [problem];
  return Array.from(groupBy(live, keyOf).values(), (part) => ({ ...problem, operations: part }));
}

/** Each operation takes effect as soon as it and all before it on its key have begun, which is before it ends. */
function interleave(orders: readonly (readonly Operation[])[]): Operation[] {
  const timed = orders.flatMap((order) => {
    let instant = 0;
    return order.map((operation) => {
      instant = Math.max(instant, operation.id);
      return { operation, instant };
    });
  });
  return timed.sort((a, b) => a.instant - b.instant).map(({ operation }) => operation);
}
