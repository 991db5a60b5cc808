import { at, groupBy } from "../collections.ts";
import type { Operation } from "../history.ts";
import type { Cycle } from "./cycles.ts";
import type { Edge, Graph, Run } from "./graph.ts";

/** An edge that puts one run of a key before another. */
export interface Ordering extends Edge {
  readonly before: Run;
  readonly after: Run;
}

export function ordering(before: Run, after: Run): Ordering {
  return { from: before.end, to: after.start, kind: "link", earlier: undefined, later: after.first, before, after };
}

export function isOrdering(edge: Edge): edge is Ordering {
  return "before" in edge;
}

interface Frame {
  readonly node: number;
  /** The edge from this node to the one that waits for it. */
  readonly wantedBy: Edge | undefined;
  followed: number;
}

/**
 * A topological sort that can be taken back, and that never starts a run while another of the same key has a
 * writer or a reader still to come. So whatever it places is a legal order.
 */
export class Schedule {
  readonly #graph: Graph;
  readonly #starting: Map<number, Run[]>;
  /** For each key, the runs that have started, in order. */
  readonly #started = new Map<number, Run[]>();
  readonly #placed: number[] = [];
  readonly #position: Int32Array;
  /** Every transaction before this one is placed. */
  #cursor = 0;

  constructor(graph: Graph) {
    this.#graph = graph;
    this.#starting = groupBy(graph.runs, ({ start }) => start);
    for (const { slot } of graph.runs) this.#started.set(slot, []);
    this.#position = new Int32Array(graph.into.length).fill(-1);
  }

  get order(): Operation[] {
    return this.#placed.flatMap((node) => this.#graph.operations[node] ?? []);
  }

  positionOf(node: number): number {
    return at(this.#position, node);
  }

  /** Places all that is left, or finds nodes that wait for each other. Their cycle may hold orderings new to the graph. */
  complete(): Cycle | undefined {
    const waiting = new Set<number>();
    for (; this.#cursor < this.#graph.operations.length; this.#cursor++) {
      if (this.positionOf(this.#cursor) >= 0) continue;
      const stack: Frame[] = [{ node: this.#cursor, wantedBy: undefined, followed: 0 }];
      waiting.add(this.#cursor);
      for (let frame = stack.at(-1); frame !== undefined; frame = stack.at(-1)) {
        const edge = this.#obstacle(frame);
        if (edge === undefined) {
          this.#place(frame.node);
          waiting.delete(frame.node);
          stack.pop();
        } else if (waiting.has(edge.from)) {
          const loop = stack.slice(stack.findIndex(({ node }) => node === edge.from) + 1);
          return [edge, ...loop.reverse().flatMap(({ wantedBy }) => wantedBy ?? [])];
        } else {
          waiting.add(edge.from);
          stack.push({ node: edge.from, wantedBy: edge, followed: 0 });
        }
      }
    }
    return undefined;
  }

  /** Takes back `node` and everything placed after it. */
  retract(node: number): void {
    if (this.positionOf(node) < 0) return;
    for (const undone of this.#placed.splice(this.positionOf(node))) {
      this.#position[undone] = -1;
      this.#cursor = Math.min(this.#cursor, undone);
      for (const { slot } of this.#starting.get(undone) ?? []) this.#started.get(slot)?.pop();
    }
  }

  #obstacle(frame: Frame): Edge | undefined {
    const edges = at(this.#graph.into, frame.node);
    for (; frame.followed < edges.length; frame.followed++) {
      const edge = at(edges, frame.followed);
      if (this.positionOf(edge.from) < 0) return edge;
    }
    // Asked afresh each time, since clearing one obstacle may have started another run.
    for (const run of this.#starting.get(frame.node) ?? []) {
      const current = this.#started.get(run.slot)?.at(-1);
      if (current !== undefined && this.positionOf(current.end) < 0) return ordering(current, run);
    }
    return undefined;
  }

  #place(node: number): void {
    this.#position[node] = this.#placed.push(node) - 1;
    for (const run of this.#starting.get(node) ?? []) this.#started.get(run.slot)?.push(run);
  }
}
