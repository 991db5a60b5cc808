import { at } from "../collections.ts";
import type { Operation } from "../history.ts";
import { byEnd, type DependencyKind, type Problem } from "../problem.ts";
import type { Inference, Version } from "./versions.ts";

/** `from` must come before `to`. A `link` leaves a junction, and only continues the edge that entered it. */
export interface Edge {
  readonly from: number;
  readonly to: number;
  readonly kind: DependencyKind | "link";
  /** What `from` wrote or read. */
  readonly earlier: Pick<Version, "key" | "value" | "writer"> | undefined;
  /** What `to` wrote after it. */
  readonly later: Version | undefined;
}

/** Versions of a key that are known to follow each other directly. No other write can come in between. */
export interface Run {
  /** The index of its key. */
  readonly slot: number;
  readonly first: Version;
  /** The node that writes `first`. */
  readonly start: number;
  /** A junction after the writer and the readers of the last version. */
  readonly end: number;
}

/**
 * Adya's dependency graph. The first nodes are the transactions. The rest are junctions, which say "all of these
 * before all of those" with a number of edges that is the sum of the two and not the product.
 */
export class Graph {
  readonly operations: readonly Operation[];
  /** For each node, the edges that end at it. */
  readonly into: Edge[][];
  /** The runs that could come in any order, as far as the edges say. */
  readonly runs: Run[] = [];
  readonly #nodes = new Map<Operation, number>();

  constructor({ model, operations, isRealTime, precedences }: Problem, { committed, keys }: Inference) {
    this.operations = operations.filter((operation) => committed.has(operation));
    this.into = this.operations.map((operation, node) => {
      this.#nodes.set(operation, node);
      return [];
    });
    for (const precedence of precedences) {
      const { from, to, kind } = precedence;
      const earlier = kind === "wr" ? { key: precedence.key, value: precedence.value, writer: from } : undefined;
      if (committed.has(to)) this.#add(this.#node(from), this.#node(to), kind, earlier);
    }
    if (isRealTime) this.#addRealTime();
    keys.forEach((versions, slot) => {
      for (const version of versions) this.#addVersion(version, model.holds === "list");
      this.#addRuns(versions, slot, model.holds !== "list");
    });
  }

  isJunction(node: number): boolean {
    return node >= this.operations.length;
  }

  #node(operation: Operation | null): number {
    const node = operation === null ? undefined : this.#nodes.get(operation);
    if (node === undefined) throw new Error("a dependency on a transaction that did not commit");
    return node;
  }

  #junction(): number {
    return this.into.push([]) - 1;
  }

  #add(from: number, to: number, kind: Edge["kind"], earlier?: Edge["earlier"], later?: Version): void {
    if (from !== to) at(this.into, to).push({ from, to, kind, earlier, later });
  }

  /** A chain of junctions stands for the passing of time. */
  #addRealTime(): void {
    const ends = this.operations.toSorted(byEnd);
    let ended = 0;
    let now: number | undefined;
    for (const operation of this.operations.toSorted((a, b) => a.id - b.id)) {
      if (at(ends, ended).endedAt < operation.id) {
        const before = now;
        now = this.#junction();
        if (before !== undefined) this.#add(before, now, "link");
        while (at(ends, ended).endedAt < operation.id) this.#add(this.#node(at(ends, ended++)), now, "realtime");
      }
      if (now !== undefined) this.#add(now, this.#node(operation), "link");
    }
  }

  #addVersion(version: Version, isList: boolean): void {
    const { writer, readers, next } = version;
    for (const reader of readers) {
      if (writer !== null) this.#add(this.#node(writer), this.#node(reader), "wr", version);
      if (next !== undefined) this.#add(this.#node(reader), this.#node(next.writer), "rw", version, next);
    }
    // In a register `next` is known only because its writer read this version, and that edge is already there.
    if (isList && writer !== null && next !== undefined) {
      this.#add(this.#node(writer), this.#node(next.writer), "ww", version, next);
    }
  }

  /** Every run follows the one that starts from the initial value. Among appends that nobody saw, any order will do. */
  #addRuns(versions: readonly Version[], slot: number, doesOrderMatter: boolean): void {
    const followers = new Set(versions.map(({ next }) => next));
    const [initial, ...firsts] = versions.filter((version) => !followers.has(version));
    if (initial === undefined || firsts.length === 0) return;
    const initialEnd = this.#endOfRun(initial);
    for (const first of firsts) {
      const start = this.#node(first.writer);
      this.#add(initialEnd, start, "link", undefined, first);
      if (doesOrderMatter && firsts.length > 1) this.runs.push({ slot, first, start, end: this.#endOfRun(first) });
    }
  }

  #endOfRun(first: Version): number {
    let last = first;
    while (last.next !== undefined) last = last.next;
    const end = this.#junction();
    if (last.writer !== null) this.#add(this.#node(last.writer), end, "ww", last);
    for (const reader of last.readers) this.#add(this.#node(reader), end, "rw", last);
    return end;
  }
}
