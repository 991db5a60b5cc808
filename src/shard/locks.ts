import { compareKeys, contains, overlaps, type Span } from "../model/keys.ts";
import type { Ticket } from "../model/messages.ts";
import type { Work } from "../model/requests.ts";
import { receiptName } from "./memos.ts";

export type Lock =
  | { readonly key: string; readonly exclusive: boolean }
  | { readonly span: Span; readonly exclusive: boolean }
  /** A commit's id, which keeps two copies of the commit from both applying. */
  | { readonly receipt: string; readonly exclusive: true };

/** Checks lock what they read, shared, and writes lock what they write, exclusively. */
export function locksFor({ checks, writes }: Work, anchored: Ticket | null): Lock[] {
  const lock = (item: { key: string } | { span: Span }, exclusive: boolean): Lock =>
    "key" in item ? { key: item.key, exclusive } : { span: item.span, exclusive };
  const locks = [...checks.map((check) => lock(check, false)), ...writes.map((write) => lock(write, true))];
  if (anchored !== null) locks.push({ receipt: receiptName(anchored), exclusive: true });
  return locks;
}

/** Something that holds locks or wants them. */
export interface Claimant {
  readonly ticket: Ticket;
  readonly attempt: string;
  readonly locks: readonly Lock[];
}

/**
 * Oldest first. Every shard agrees on this order, and a commit keeps its place in it from one attempt to
 * the next, so it becomes the oldest in the end and then loses no more conflicts.
 */
export function compareAge(a: Claimant, b: Claimant): number {
  return a.ticket.stamp - b.ticket.stamp || compareKeys(a.ticket.id, b.ticket.id) || compareKeys(a.attempt, b.attempt);
}

/** Holders of one lock, and whether each holds it exclusively. */
type Holders<T> = Map<T, boolean>;

/** An index of who has claimed which locks. It finds conflicts and leaves it to the caller to settle them. */
export class LockTable<T extends Claimant> {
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
      for (const [holder, exclusive] of this.#overlapping(lock)) {
        if (matters(holder, exclusive || lock.exclusive)) return holder;
      }
    }
    return undefined;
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
