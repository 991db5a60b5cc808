import type { Timestamp } from "../api/time.ts";
import type { DeferredWait } from "../api/wire.ts";
import { type Runtime, sleep } from "../runtime/runtime.ts";
import { SessionState } from "./session-state.ts";

/** A commit-wait that a gateway has left to the client. */
export interface Debt extends DeferredWait {
  readonly sinceMs: number;
}

/**
 * A transaction's reads are answered without commit-wait, so its callback may see a version that a machine with a slow
 * clock cannot see yet. Until that version has passed, the transaction may not end, and nothing that the same client
 * does may be ordered before it.
 */
export class DeferredWaits {
  readonly #runtime: Runtime;
  #shown = new SessionState();
  #latest: Debt | undefined;
  /** This and all earlier timestamps are known to be past. */
  #passed: Timestamp = 0;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** The wait for all that the client has been shown, unless that is known to be past. */
  get outstanding(): Debt | undefined {
    return this.#latest;
  }

  /** A request with this session is stamped after all that the client has been shown, and so needs no wait before it. */
  get token(): string {
    return this.#shown.token;
  }

  incur(wait: DeferredWait, token: string | undefined): Debt {
    const debt = { ...wait, sinceMs: this.#runtime.nowMs() };
    if (debt.until <= this.#passed) return debt;
    this.#latest = later(this.#latest, debt);
    this.#shown.merge(token);
    return debt;
  }

  notePassed(at: Timestamp): void {
    this.#passed = Math.max(this.#passed, at);
    if (this.#latest === undefined || this.#latest.until > this.#passed) return;
    this.#latest = undefined;
    this.#shown = new SessionState();
  }

  /** A timer does not prove that time has passed, so `earliest` asks the database's clock. It has to give up in the end. */
  async waitOut(debt: Debt | undefined, earliest: () => Promise<Timestamp>, signal?: AbortSignal): Promise<void> {
    if (debt === undefined) return;
    let waitMs = debt.waitMs - Math.max(0, this.#runtime.nowMs() - debt.sinceMs);
    while (debt.until > this.#passed) {
      if (waitMs > 0) await sleep(this.#runtime, waitMs, signal);
      if (debt.until > this.#passed) this.notePassed((await earliest()) - 1);
      waitMs = Math.min(debt.waitMs, Math.ceil((debt.until - this.#passed) / 1000));
    }
  }
}

export function later(a: Debt | undefined, b: Debt): Debt {
  return a !== undefined && a.until >= b.until ? a : b;
}
