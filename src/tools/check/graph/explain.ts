import { at } from "../collections.ts";
import { nameOf, type Operation } from "../history.ts";
import type { Anomaly, DependencyKind, Refutation } from "../problem.ts";
import { show, showKey, showName } from "../values.ts";
import type { Cycle } from "./cycles.ts";
import type { Edge, Graph, Run } from "./graph.ts";
import { isOrdering, type Ordering } from "./schedule.ts";
import type { Deadlock } from "./write-orders.ts";

/** An edge between two transactions, with the junctions taken out. */
interface Dependency extends Pick<Edge, "earlier" | "later"> {
  readonly from: Operation;
  readonly to: Operation;
  readonly kind: DependencyKind;
  /** The order of blind writes that it takes for granted. */
  readonly ordering: Ordering | undefined;
}

export function explainCycle(graph: Graph, cycle: Cycle, isList: boolean): Refutation {
  const dependencies = dependenciesOf(graph, cycle);
  const lines = dependencies.map((dependency) => `  ${sentence(dependency, isList)}.`);
  return refutation(dependencies, [], ["Each of these must come before the next, in a circle:", ...lines]);
}

/** Tells the last step of the search as two cases: one order of two writes closes a cycle, and so does the other. */
export function explainDeadlock(graph: Graph, { cycle, grounds }: Deadlock): Refutation {
  const ageOf = (edge: Edge) => grounds.get(edge)?.age ?? -1;
  const last = cycle.filter(isOrdering).reduce((a, b) => (ageOf(b) > ageOf(a) ? b : a));
  const tried = dependenciesOf(graph, grounds.get(last)?.otherwise ?? []);
  const forced = dependenciesOf(graph, cycle);
  const writer = ({ first }: Run) => (first.writer === null ? "" : nameOf(first.writer));
  const isCase = ({ before, after }: Ordering) =>
    [before, after].every((run) => run === last.before || run === last.after);
  const mentioned = [last.before, last.after].flatMap(({ first }) => first.writer ?? []);
  for (const { from, earlier } of [...tried, ...forced]) mentioned.push(from, earlier?.writer ?? from);

  const tell = (dependency: Dependency) => {
    const { ordering } = dependency;
    const line = `  ${sentence(dependency, false)}`;
    if (ordering === undefined || isCase(ordering)) return `${line}.`;
    const otherwise = dependenciesOf(graph, grounds.get(ordering)?.otherwise ?? []);
    mentioned.push(...otherwise.map(({ from }) => from));
    const names = otherwise.map(({ from }) => nameOf(from)).join(", ");
    return `${line} (the other order of those writes ends in a circle too${names && `: ${names}`}).`;
  };
  const lines = [
    `If ${writer(last.after)} wrote ${showKey(last.after.first.key)} before ${writer(last.before)}, these form a circle:`,
    ...tried.map(tell),
    `If ${writer(last.before)} wrote it first, these do:`,
    ...forced.map(tell),
  ];
  // A case that only runs against the order of the writes themselves is the absurd one. The other is the anomaly.
  const hasStaleRead = (dependencies: Dependency[]) => dependencies.some(({ kind }) => kind === "rw");
  return refutation(hasStaleRead(forced) && !hasStaleRead(tried) ? forced : tried, mentioned, lines);
}

function refutation(cycle: readonly Dependency[], mentioned: readonly Operation[], lines: string[]): Refutation {
  return {
    verdict: "invalid",
    anomaly: classify(cycle.map(({ kind }) => kind)),
    lines,
    culprits: [...cycle.map(({ from }) => from), ...mentioned].map(({ id }) => id),
    arrows: cycle.map(({ from, to, kind }) => ({ from: from.id, to: to.id, kind })),
  };
}

function classify(kinds: readonly DependencyKind[]): Anomaly {
  const staleReads = kinds.filter((kind) => kind === "rw").length;
  const shape = staleReads > 1 ? "G2" : staleReads === 1 ? "G-single" : kinds.includes("wr") ? "G1c" : "G0";
  if (kinds.includes("realtime")) return `${shape}-realtime`;
  return kinds.includes("process") ? `${shape}-process` : shape;
}

function dependenciesOf({ operations }: Graph, cycle: Cycle): Dependency[] {
  // Starting at a read or a write keeps a stretch of real-time or process edges in one piece.
  const start = cycle.findIndex(({ earlier }) => earlier !== undefined);
  const dependencies: Dependency[] = [];
  let entering: (Edge & { kind: DependencyKind }) | undefined;
  for (const edge of [...cycle.slice(start), ...cycle.slice(0, start)]) {
    if (edge.kind !== "link") entering = { ...edge, kind: edge.kind };
    const to = operations[edge.to];
    if (to === undefined || entering === undefined) continue;
    const { kind, earlier } = entering;
    const isTransitive = (kind === "realtime" || kind === "process") && dependencies.at(-1)?.kind === kind;
    const from = (isTransitive && dependencies.pop()?.from) || at(operations, entering.from);
    dependencies.push({ from, to, kind, earlier, later: edge.later, ordering: isOrdering(edge) ? edge : undefined });
  }
  const earliest = dependencies.reduce((best, { from }, i) => (from.id < at(dependencies, best).from.id ? i : best), 0);
  return [...dependencies.slice(earliest), ...dependencies.slice(0, earliest)];
}

function sentence({ from, to, kind, earlier, later }: Dependency, isList: boolean): string {
  const [a, b] = [nameOf(from), nameOf(to)];
  const [key, old, next] = [showKey(earlier?.key ?? null), show(earlier?.value ?? null), show(later?.value ?? null)];
  switch (kind) {
    case "realtime":
      return `${a} ended before ${b} began`;
    case "process":
      return `${a} came before ${b} in process ${showName(from.process)}`;
    case "wr":
      return `${a} ${isList ? `appended ${old} to ${key}` : `set ${key} to ${old}`}, and ${b} read that`;
    case "ww":
      if (isList) return `${a} appended ${old} to ${key}, and ${b} appended ${next} after it`;
      return `${a} set ${key} to ${old}, and ${b} later set it to ${next}`;
    case "rw":
      if (isList) return `${a} read ${key} without the ${next} that ${b} appended`;
      return `${a} read ${key} as ${old}, and ${b} later set it to ${next}`;
  }
}
