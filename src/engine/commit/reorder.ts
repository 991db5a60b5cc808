import type { Tuning } from "../host/tuning.ts";
import type { Lock } from "../messages/commit.ts";
import { LockTable } from "./locks.ts";

export interface Ordering<T> {
  /** Every member of the batch. Run in this order, only the victims can have a check broken by another. */
  readonly order: readonly T[];
  /** Those that must finish before a member starts, for the members that have any. */
  readonly before: ReadonlyMap<T, readonly T[]>;
}

interface Node<T> {
  readonly member: T;
  /** What the member writes. */
  readonly locks: readonly Lock[];
  /** Those that read what it writes, and those that write what it reads. */
  readonly readers: Set<Node<T>>;
  readonly writers: Set<Node<T>>;
}

/**
 * Orders a batch of commits, given oldest first, so that each reader runs before those that write what it read.
 *
 * Where that is circular, somebody has to lose. Finding the fewest victims is NP-hard, so members are admitted
 * greedily, the least entangled first, unless they would close a cycle: no victim could then be spared without
 * making another. Victims run last and are judged by their checks like anybody else. One that `isDoomed`
 * whatever the order is made a victim first, so that nobody loses for its sake.
 */
export function reorder<T extends { readonly locks: readonly Lock[] }>(
  batch: readonly T[],
  isDoomed: (member: T) => boolean = () => false,
): Ordering<T> {
  const nodes = graphOf(batch);
  const entanglement = ({ readers, writers }: Node<T>): number => readers.size * writers.size;
  /** For each admitted node, all the admitted nodes that must come after it. */
  const followers = new Map<Node<T>, Set<Node<T>>>();

  for (const node of nodes.toSorted((a, b) => entanglement(a) - entanglement(b))) {
    const later = new Set<Node<T>>();
    for (const writer of node.writers) {
      if (!followers.has(writer) || later.has(writer)) continue;
      for (const follower of [writer, ...(followers.get(writer) ?? [])]) later.add(follower);
    }
    const readers = [...node.readers];
    if (readers.some((reader) => later.has(reader)) || (entanglement(node) > 0 && isDoomed(node.member))) continue;
    for (const [other, after] of readers.length > 0 ? followers : []) {
      if (!node.readers.has(other) && !readers.some((reader) => after.has(reader))) continue;
      for (const follower of [node, ...later]) after.add(follower);
    }
    followers.set(node, later);
  }

  const before = new Map<T, T[]>();
  for (const node of nodes) {
    const rivals = followers.has(node) ? [...node.readers] : [...node.readers, ...node.writers];
    const admitted = rivals.filter((rival) => followers.has(rival)).map(({ member }) => member);
    if (admitted.length > 0) before.set(node.member, admitted);
  }
  // A node has more followers than any of its followers has, so this is a topological order.
  const rank = (node: Node<T>): number => followers.get(node)?.size ?? -1;
  return { order: nodes.toSorted((a, b) => rank(b) - rank(a)).map(({ member }) => member), before };
}

/** Returns a function that says whether a batch has room for one more commit with these locks, and if so counts it in. */
export function batchRoom({ reorderBatch, reorderLocks }: Tuning): (locks: readonly Lock[]) => boolean {
  let [commits, total] = [0, 0];
  return ({ length }) => {
    if (commits === reorderBatch || total + length > reorderLocks) return false;
    commits++;
    total += length;
    return true;
  };
}

function graphOf<T extends { readonly locks: readonly Lock[] }>(batch: readonly T[]): Node<T>[] {
  const written = new LockTable<Node<T>>();
  const nodes = batch.map((member): Node<T> => {
    const locks = member.locks.filter((lock) => lock.exclusive && !("receipt" in lock));
    return { member, locks, readers: new Set(), writers: new Set() };
  });
  for (const node of nodes) written.add(node);
  for (const reader of nodes) {
    const read = reader.member.locks.filter(({ exclusive }) => !exclusive);
    for (const writer of written.all(read)) {
      if (writer === reader) continue;
      reader.writers.add(writer);
      writer.readers.add(reader);
    }
  }
  return nodes;
}
