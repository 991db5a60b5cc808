import { at } from "../collections.ts";
import type { Edge, Graph } from "./graph.ts";

/** Each edge starts where the one before it ends, and the first where the last ends. */
export type Cycle = readonly Edge[];
type Kind = Edge["kind"];

/** The anomalies, gravest first: an edge of the kind `closing`, and a way back over edges of the kinds `path`. */
const SHAPES: readonly { closing: Kind; path: readonly Kind[] }[] = [
  { closing: "ww", path: ["ww"] },
  { closing: "wr", path: ["ww", "wr"] },
  { closing: "rw", path: ["ww", "wr"] },
  { closing: "rw", path: ["ww", "wr", "rw"] },
];

/** These bound the hunt for a shorter or graver cycle. They have no say in whether one is found. */
const MAX_CYCLES_COMPARED = 100;
const MAX_EDGES_VISITED = 3_000_000;

/** A short cycle of the gravest kind, without real-time or process edges if there is one. */
export function findCycle(graph: Graph): Cycle | undefined {
  const all = components(graph, graph.into.keys(), () => true);
  // Only these can be on a cycle, and in a long history with one fault they are few.
  const suspects = new Set<number>();
  all.forEach((leader, node) => {
    if (leader !== node) suspects.add(leader).add(node);
  });
  if (suspects.size === 0) return undefined;
  for (const order of [["link"], ["link", "process", "realtime"]] as const) {
    for (const { closing, path } of SHAPES) {
      const kinds = new Set<Kind>([...path, ...order]);
      const cycle = shortestCycle(graph, suspects, closing, kinds);
      if (cycle !== undefined) return cycle;
    }
  }
  throw new Error("a cycle that has no dependency in it");
}

function shortestCycle(
  graph: Graph,
  suspects: ReadonlySet<number>,
  closing: Kind,
  kinds: ReadonlySet<Kind>,
): Cycle | undefined {
  const component = components(
    graph,
    suspects,
    ({ from, kind }) => (kind === closing || kinds.has(kind)) && suspects.has(from),
  );
  const isInside = ({ from, to }: Edge) => component[from] === component[to];
  let visited = 0;
  const isUsable = (edge: Edge) => {
    visited++;
    return kinds.has(edge.kind) && isInside(edge);
  };
  let best: Cycle | undefined;
  let bestLength = Infinity;
  let found = 0;
  for (const node of suspects) {
    for (const edge of at(graph.into, node)) {
      if (edge.kind !== closing || !isInside(edge)) continue;
      const path = shortestPath(graph, edge.to, edge.from, isUsable);
      if (path !== undefined) {
        const length = path.filter(({ kind }) => kind !== "link").length;
        if (length < bestLength) [best, bestLength] = [[edge, ...path], length];
        found++;
      }
      if (bestLength === 1 || found >= MAX_CYCLES_COMPARED || visited >= MAX_EDGES_VISITED) return best;
    }
  }
  return best;
}

/** Breadth first and backwards from `goal`. Passing through a junction is free. */
function shortestPath(graph: Graph, start: number, goal: number, isUsable: (edge: Edge) => boolean): Cycle | undefined {
  const onward = new Map<number, Edge | undefined>([[goal, undefined]]);
  for (let layer = [goal]; layer.length > 0 && !onward.has(start); ) {
    const next: number[] = [];
    for (const node of layer) {
      for (const edge of at(graph.into, node)) {
        if (onward.has(edge.from) || !isUsable(edge)) continue;
        onward.set(edge.from, edge);
        (graph.isJunction(edge.from) ? layer : next).push(edge.from);
      }
      if (onward.has(start)) break;
    }
    layer = next;
  }
  if (!onward.has(start)) return undefined;
  const path: Edge[] = [];
  for (let edge = onward.get(start); edge !== undefined; edge = onward.get(edge.to)) path.push(edge);
  return path;
}

/**
 * Tarjan's strongly connected components, each named by one of its nodes. It keeps its own stack, because a history
 * is deeper than the engine's.
 */
function components({ into }: Graph, roots: Iterable<number>, isUsable: (edge: Edge) => boolean): Int32Array {
  const component = new Int32Array(into.length).fill(-1);
  const rank = new Int32Array(into.length);
  const low = new Int32Array(into.length);
  const followed = new Int32Array(into.length);
  const unassigned: number[] = [];
  const path: number[] = [];
  let ranked = 0;
  const enter = (node: number) => {
    rank[node] = low[node] = ++ranked;
    unassigned.push(node);
    path.push(node);
  };

  for (const root of roots) {
    if (rank[root] === 0) enter(root);
    while (path.length > 0) {
      const node = at(path, path.length - 1);
      const edge = at(into, node)[at(followed, node)];
      if (edge === undefined) {
        path.pop();
        if (low[node] !== rank[node]) continue;
        for (const member of unassigned.splice(unassigned.lastIndexOf(node))) component[member] = node;
      } else if (isUsable(edge) && rank[edge.from] === 0) {
        enter(edge.from);
      } else {
        if (isUsable(edge) && component[edge.from] === -1) low[node] = Math.min(at(low, node), at(low, edge.from));
        followed[node] = at(followed, node) + 1;
      }
    }
  }
  return component;
}
