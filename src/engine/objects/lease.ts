import { LIMITS } from "../../api/limits.ts";
import { MINUTE_MS } from "../../api/units.ts";
import type { Owner } from "../../api/wire.ts";
import { RecentMap } from "../../runtime/recent-map.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { compareOwners } from "../commit/locks.ts";

/** One transaction's claim on a whole object, which keeps writers off it. It is only in memory, and losing it costs a rerun. */
export class Lease {
  readonly #runtime: Runtime;
  readonly #onEnd: () => void;
  readonly #revocations = new RecentMap<number>();
  #holder: Owner | undefined;
  #cancelTimer: (() => void) | undefined;

  constructor(runtime: Runtime, onEnd: () => void) {
    this.#runtime = runtime;
    this.#onEnd = onEnd;
  }

  get holder(): Owner | undefined {
    return this.#holder;
  }

  /** Whether it is held by a transaction that `owner` has to give way to. */
  blocks(owner: Owner): boolean {
    return this.#holder !== undefined && this.#holder.id !== owner.id && compareOwners(this.#holder, owner) < 0;
  }

  /** Gives it to `owner` for another while, taking it from whoever has it. */
  grant(owner: Owner): void {
    this.#cancelTimer?.();
    this.#holder = owner;
    this.#cancelTimer = this.#runtime.setTimer(LIMITS.leaseMs, () => this.end());
  }

  /** Ends it for an ordinary call that has waited long enough. */
  revoke(): void {
    const { id } = this.#holder ?? {};
    if (id !== undefined) this.#revocations.set(id, this.#revocationsOf(id) + 1, this.#runtime, MINUTE_MS);
    this.end();
  }

  /** Whether that has happened twice to a transaction. Its next run would only keep the object's callers waiting again. */
  isBarred({ id }: Owner): boolean {
    return this.#revocationsOf(id) >= 2;
  }

  end(): void {
    if (this.#holder === undefined) return;
    this.#cancelTimer?.();
    this.#holder = undefined;
    this.#onEnd();
  }

  #revocationsOf(id: string): number {
    return this.#revocations.get(id, this.#runtime) ?? 0;
  }
}
