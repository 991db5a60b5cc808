import type { Timestamp } from "../api/time.ts";
import type { WireRead, WireSnapshot } from "../api/wire.ts";
import type { LockingReads } from "./locking-reads.ts";
import type { PinnedReads } from "./reader.ts";
import type { KeyReads } from "./transaction-reads.ts";

/** The reads of an optimistic run, which turns to locks as it comes to a key that it would only lose a conflict on. */
export class EscalatingReads implements KeyReads {
  readonly #pinned: PinnedReads;
  readonly #isContended: (key: string) => boolean;
  readonly #startLocking: (at: Timestamp | undefined) => Promise<LockingReads>;
  readonly #earlier: { request: WireRead; answer: Promise<unknown> }[] = [];
  #escalation: Promise<LockingReads> | undefined;
  #locking: LockingReads | undefined;

  constructor(
    pinned: PinnedReads,
    isContended: (key: string) => boolean,
    startLocking: (at: Timestamp | undefined) => Promise<LockingReads>,
  ) {
    this.#pinned = pinned;
    this.#isContended = isContended;
    this.#startLocking = startLocking;
  }

  get at(): Timestamp | undefined {
    return (this.#locking ?? this.#pinned).at;
  }

  moveTo(at: Timestamp): void {
    (this.#locking ?? this.#pinned).moveTo(at);
  }

  async read(request: WireRead, signal: AbortSignal | undefined, forUpdate = false): Promise<WireSnapshot> {
    const isContended = request.keys?.some(this.#isContended) ?? false;
    if (isContended) this.#escalation ??= this.#escalate();
    if (this.#escalation !== undefined) return (await this.#escalation).read(request, signal, forUpdate || isContended);
    const answer = this.#pinned.read(request, signal);
    this.#earlier.push({ request, answer });
    return answer;
  }

  async #escalate(): Promise<LockingReads> {
    const results = await Promise.allSettled(this.#earlier.map(({ answer }) => answer));
    const answered = this.#earlier.filter((_, index) => results[index]?.status === "fulfilled");
    const locking = await this.#startLocking(this.#pinned.at);
    locking.continueFrom(
      this.#pinned.at,
      answered.map(({ request }) => request),
    );
    this.#locking = locking;
    return locking;
  }
}
