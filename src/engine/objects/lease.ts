import { LIMITS } from "../../api/limits.ts";
import type { Owner } from "../../api/wire.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { compareOwners } from "../commit/locks.ts";

/** One transaction's claim on a whole object, which keeps writers off it. It is only in memory, and losing it costs a rerun. */
export class Lease {
  readonly #runtime: Runtime;
  readonly #onEnd: () => void;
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

  end(): void {
    if (this.#holder === undefined) return;
    this.#cancelTimer?.();
    this.#holder = undefined;
    this.#onEnd();
  }
}
