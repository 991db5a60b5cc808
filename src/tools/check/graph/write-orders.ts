import type { Deadline } from "../budget.ts";
import { at } from "../collections.ts";
import type { Operation } from "../history.ts";
import type { Cycle } from "./cycles.ts";
import type { Edge, Graph } from "./graph.ts";
import { isOrdering, type Ordering, ordering, Schedule } from "./schedule.ts";

/** Why an ordering is in the graph. */
export interface Grounds {
  /** Counts up with each ordering added. */
  readonly age: number;
  /** The guesses that it stands or falls with. A guess rests on itself. */
  readonly guesses: ReadonlySet<Ordering>;
  /** The cycle that the opposite ordering closed. A guess has none. */
  readonly otherwise: Cycle | undefined;
}

/** A cycle that rests on no guess, and the grounds for the orderings in it. */
export interface Deadlock {
  readonly cycle: Cycle;
  readonly grounds: ReadonlyMap<Edge, Grounds>;
}

/**
 * Chooses an order for the blind writes to each key, which is the NP-complete part of serializability.
 *
 * The schedule guesses as it goes, and a guess is written down only once it turns up in a cycle. The newest guess
 * that a cycle rests on is then reversed, and the reversal rests on the others. What did not rest on that guess is
 * kept, so trouble in one part of a history never undoes the work on another. This is Ginsberg's dynamic
 * backtracking. It ends because each round adds a conclusion that rests only on guesses older than any it removes.
 */
export function orderWrites(graph: Graph, deadline: Deadline): Operation[] | Deadlock {
  const schedule = new Schedule(graph);
  const grounds = new Map<Edge, Grounds>();
  const dependents = new Map<Ordering, Set<Ordering>>();
  let age = 0;

  const add = (edge: Ordering, guesses: ReadonlySet<Ordering>, otherwise: Cycle | undefined) => {
    grounds.set(edge, { age: age++, guesses, otherwise });
    for (const guess of guesses) dependents.set(guess, (dependents.get(guess) ?? new Set()).add(edge));
    at(graph.into, edge.to).push(edge);
    schedule.retract(edge.to);
  };
  const remove = (edge: Ordering) => {
    for (const guess of grounds.get(edge)?.guesses ?? []) dependents.get(guess)?.delete(edge);
    grounds.delete(edge);
    const edges = at(graph.into, edge.to);
    edges.splice(edges.indexOf(edge), 1);
  };
  const ageOf = (edge: Edge) => grounds.get(edge)?.age ?? 0;

  for (let cycle = schedule.complete(); cycle !== undefined; cycle = schedule.complete()) {
    deadline.enforce();
    const orderings = cycle.filter(isOrdering);
    // The run that started last becomes the newest guess, since it is the cheapest to take back.
    const fresh = orderings.filter((edge) => !grounds.has(edge));
    fresh.sort((a, b) => schedule.positionOf(a.before.start) - schedule.positionOf(b.before.start));
    for (const guess of fresh) add(guess, new Set([guess]), undefined);

    const guesses = new Set(orderings.flatMap((edge) => [...(grounds.get(edge)?.guesses ?? [])]));
    if (guesses.size === 0) return { cycle, grounds };
    const culprit = [...guesses].reduce((a, b) => (ageOf(b) > ageOf(a) ? b : a));
    for (const edge of [...(dependents.get(culprit) ?? [])]) remove(edge);
    dependents.delete(culprit);
    guesses.delete(culprit);
    add(ordering(culprit.after, culprit.before), guesses, cycle);
  }
  return schedule.order;
}
