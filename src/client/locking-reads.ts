import { contains, overlaps, type Span, spanOf } from "../api/keys.ts";
import type { Timestamp } from "../api/time.ts";
import type { Range, WireRead, WireSnapshot, WireWrite } from "../api/wire.ts";
import type { HeldLocks } from "./held-locks.ts";
import type { ReadChannel } from "./reader.ts";
import type { KeyReads } from "./transaction-reads.ts";

interface Claimed {
  readonly keys: readonly string[];
  readonly ranges: readonly Range[];
}

/**
 * The reads of one run of a pessimistic transaction. Each locks what it reads, and so may wait for a writer
 * that commits after the snapshot. The snapshot then moves forward, provided that nothing read so far has
 * changed. So the callback sees the latest values, and yet never a mix of two times, even if a lock is lost.
 */
export class LockingReads implements KeyReads {
  at: Timestamp | undefined;
  readonly #channel: ReadChannel;
  readonly #locks: HeldLocks;
  /** What the last run wrote. Taking those keys shared would only lead to a fight over the upgrade. */
  readonly #expected: readonly WireWrite[];
  readonly #keys = new Set<string>();
  readonly #ranges = new Map<string, Range>();
  /** Once something is read that is not among the keys and ranges above, the snapshot has to stay where it is. */
  #isPinned = false;
  #last: Promise<unknown> = Promise.resolve();

  constructor(channel: ReadChannel, locks: HeldLocks, expected: readonly WireWrite[]) {
    this.#channel = channel;
    this.#locks = locks;
    this.#expected = expected;
  }

  /** Takes over from reads that were made without locks. The snapshot moves only if what they saw is unchanged too. */
  continueFrom(at: Timestamp | undefined, earlier: readonly WireRead[]): void {
    this.at = at;
    for (const request of earlier) this.#noteRead(this.#claim(request));
  }

  moveTo(at: Timestamp): void {
    this.at = at;
  }

  /** Reads take turns, since each may move the snapshot. */
  read(request: WireRead, signal: AbortSignal | undefined, forUpdate = false): Promise<WireSnapshot> {
    const snapshot = this.#last.then(() => this.#read(request, signal, forUpdate));
    this.#last = Promise.allSettled([snapshot]);
    return snapshot;
  }

  async #read(request: WireRead, signal: AbortSignal | undefined, forUpdate: boolean): Promise<WireSnapshot> {
    // A later page comes from the first page's snapshot. Its whole range was locked then, and has been rechecked since.
    if (request.ranges?.some(({ cursor }) => cursor !== undefined)) return this.#channel.read(request, signal);

    const { keys, ranges } = this.#claim(request);
    const locking = !this.#isPinned && {
      lock: forUpdate || this.#willWrite(keys, ranges.map(spanOf)) ? ("exclusive" as const) : ("shared" as const),
      transaction: { ...this.#locks.owner, keys: [...this.#keys], ranges: [...this.#ranges.values()] },
    };
    const snapshot = await this.#channel.read({ ...request, at: this.at, ...locking }, signal);
    this.at = snapshot.at ?? undefined;
    this.#noteRead({ keys, ranges });
    return snapshot;
  }

  #claim({ keys = [], ranges: queries = [] }: WireRead): Claimed {
    const ranges = queries.map(({ prefix, start, end }) => ({ prefix, start, end }));
    this.#isPinned ||= !this.#locks.add(keys, ranges);
    return { keys, ranges };
  }

  #noteRead({ keys, ranges }: Claimed): void {
    for (const key of keys) this.#keys.add(key);
    for (const range of ranges) this.#ranges.set(JSON.stringify(range), range);
  }

  #willWrite(keys: readonly string[], spans: readonly Span[]): boolean {
    const wanted = new Set(keys);
    return this.#expected.some((write) => {
      if (write.op !== "deleteRange") return wanted.has(write.key) || spans.some((span) => contains(span, write.key));
      const deleted = spanOf(write.range);
      return keys.some((key) => contains(deleted, key)) || spans.some((span) => overlaps(span, deleted));
    });
  }
}
