import { compareKeys, contains, overlaps, type Span } from "../../api/keys.ts";
import type { Work } from "../../api/requests.ts";
import type { Owner } from "../../api/wire.ts";
import type { Lock, Ticket } from "../messages/commit.ts";

/** An id is unique under its anchor, so what it means does not depend on where the shards are split. */
export function receiptName({ anchor, id }: { anchor: string; id: string }): string {
  return JSON.stringify([anchor, id]);
}

/** Checks lock what they read, shared, and writes lock what they write, exclusively. */
export function locksFor({ checks, writes }: Work, anchored: Ticket | null): Lock[] {
  const lock = (item: { key: string } | { span: Span }, exclusive: boolean): Lock =>
    "key" in item ? { key: item.key, exclusive } : { span: item.span, exclusive };
  const locks = [...checks.map((check) => lock(check, false)), ...writes.map((write) => lock(write, true))];
  if (anchored !== null) locks.push({ receipt: receiptName(anchored), exclusive: true });
  return locks;
}

/** The part of its locks that a transaction would take as it read, if it ran again: those that overlap its checks. */
export function rerunLocksFor({ checks, writes }: Work): Lock[] {
  const locks = locksFor({ checks, writes: [] }, null);
  const checked = new LockTable();
  checked.add({ locks });
  const written = locksFor({ checks: [], writes }, null);
  return [...locks, ...written.filter((lock) => checked.find([lock], () => true) !== undefined)];
}

/** Something that holds locks or wants them. */
export interface Claimant {
  readonly owner: Owner;
  readonly attempt: string;
  readonly locks: readonly Lock[];
}

export function ownerOf({ owner, id, stamp }: Ticket): Owner {
  return owner ?? { id, age: stamp };
}

/**
 * Oldest first. Every shard agrees on this order, and a transaction keeps its place in it from one attempt to
 * the next, so it becomes the oldest in the end and then loses no more conflicts.
 */
export function compareOwners(a: Owner, b: Owner): number {
  return a.age - b.age || compareKeys(a.id, b.id);
}

export function compareAge(a: Omit<Claimant, "locks">, b: Omit<Claimant, "locks">): number {
  return compareOwners(a.owner, b.owner) || compareKeys(a.attempt, b.attempt);
}

/** The first key, or start of a range, among `wanted` that is in conflict with `held`. */
export function contendedKey(wanted: readonly Lock[], held: readonly Lock[]): string | undefined {
  const table = new LockTable();
  table.add({ locks: held });
  for (const lock of wanted) {
    if ("receipt" in lock || table.find([lock], (_, exclusive) => exclusive) === undefined) continue;
    return "key" in lock ? lock.key : lock.span.start;
  }
  return undefined;
}

/** Holders of one lock, and whether each holds it exclusively. */
type Holders<T> = Map<T, boolean>;

/** An index of who has claimed which locks. It finds conflicts and leaves it to the caller to settle them. */
export class LockTable<T extends { readonly locks: readonly Lock[] }> {
  readonly #keys = new Map<string, Holders<T>>();
  readonly #receipts = new Map<string, Holders<T>>();
  readonly #spans = new Map<T, { span: Span; exclusive: boolean }[]>();

  add(holder: T): void {
    const spans = holder.locks.filter((lock) => "span" in lock);
    if (spans.length > 0) this.#spans.set(holder, spans);
    for (const lock of holder.locks) {
      if ("span" in lock) continue;
      const [index, name] = this.#indexOf(lock);
      const holders: Holders<T> = index.get(name) ?? new Map();
      index.set(name, holders.set(holder, lock.exclusive || holders.get(holder) === true));
    }
  }

  remove(holder: T): void {
    this.#spans.delete(holder);
    for (const lock of holder.locks) {
      if ("span" in lock) continue;
      const [index, name] = this.#indexOf(lock);
      const holders = index.get(name);
      holders?.delete(holder);
      if (holders?.size === 0) index.delete(name);
    }
  }

  /**
   * The first holder that has a lock overlapping one of `wanted` and that `matters`, which is told whether
   * either of the two locks is exclusive.
   */
  find(wanted: readonly Lock[], matters: (holder: T, exclusive: boolean) => boolean): T | undefined {
    for (const lock of wanted) {
      if (this.#isFree(lock)) continue;
      for (const [holder, exclusive] of this.#overlapping(lock)) {
        if (matters(holder, exclusive || lock.exclusive)) return holder;
      }
    }
    return undefined;
  }

  /** Every holder of a lock that overlaps one of `wanted`, and that `matters`. */
  all(wanted: readonly Lock[], matters: (exclusive: boolean) => boolean = () => true): Set<T> {
    const found = new Set<T>();
    for (const lock of wanted) {
      for (const [holder, exclusive] of this.#overlapping(lock))
        if (matters(exclusive || lock.exclusive)) found.add(holder);
    }
    return found;
  }

  /** The common case, without the cost of a generator. */
  #isFree(lock: Lock): boolean {
    if ("receipt" in lock) return !this.#receipts.has(lock.receipt);
    return "key" in lock && this.#spans.size === 0 && !this.#keys.has(lock.key);
  }

  *#overlapping(lock: Lock): Iterable<[T, boolean]> {
    if ("span" in lock) {
      for (const [key, holders] of this.#keys) if (contains(lock.span, key)) yield* holders;
    } else {
      const [index, name] = this.#indexOf(lock);
      yield* index.get(name) ?? [];
    }
    if ("receipt" in lock) return;
    for (const [holder, spans] of this.#spans) {
      for (const { span, exclusive } of spans) {
        if ("key" in lock ? contains(span, lock.key) : overlaps(span, lock.span)) yield [holder, exclusive];
      }
    }
  }

  #indexOf(lock: { key: string } | { receipt: string }): [Map<string, Holders<T>>, string] {
    return "key" in lock ? [this.#keys, lock.key] : [this.#receipts, lock.receipt];
  }
}

export const NO_WORK: Work = { checks: [], writes: [] };
