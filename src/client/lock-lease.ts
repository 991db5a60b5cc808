import { quote, TidemarkError } from "../api/errors.ts";
import { type Runtime, startStopwatch } from "../runtime/runtime.ts";
import { CLIENT } from "./tuning.ts";

export interface Term {
  elapsedMs(): number;
  remainingMs(): number;
}

/**
 * How long a request that starts a lease of `ttlMs` is relied on. Take it just before the request leaves.
 *
 * The lease runs from the version of that request's commit, which is later than this moment. And nobody is granted
 * the lock before commit-wait has seen the lease's end pass. So this runs out first, with a margin for a late timer.
 */
export function leaseTerm(runtime: Runtime, ttlMs: number): Term {
  const elapsedMs = startStopwatch(runtime);
  const lengthMs = ttlMs - Math.min(ttlMs * CLIENT.lockMarginShare, CLIENT.lockMarginMs);
  return { elapsedMs, remainingMs: () => Math.max(0, lengthMs - elapsedMs()) };
}

/** The holder's side of a named lock's lease. Its signal aborts before anybody else can have the lock. */
export class LockLease {
  readonly #runtime: Runtime;
  readonly #name: string;
  readonly #ttlMs: number;
  readonly #renew: () => Promise<unknown>;
  readonly #lost = new AbortController();
  #term: Term;
  #cancelExpiry: () => void;
  #cancelRenewal: () => void;
  #isStopped = false;

  /** `term` is that of the request which was granted the lock. */
  constructor(runtime: Runtime, name: string, ttlMs: number, term: Term, renew: () => Promise<unknown>) {
    this.#runtime = runtime;
    this.#name = name;
    this.#ttlMs = ttlMs;
    this.#renew = renew;
    this.#term = term;
    this.#cancelExpiry = this.#expireAfter(term);
    this.#cancelRenewal = runtime.setTimer(Math.max(0, ttlMs / 3 - term.elapsedMs()), () => this.#tick());
  }

  get signal(): AbortSignal {
    return this.#lost.signal;
  }

  stop(): void {
    this.#isStopped = true;
    this.#cancelExpiry();
    this.#cancelRenewal();
  }

  abort(reason: unknown): void {
    if (this.#isStopped) return;
    this.stop();
    this.#lost.abort(reason);
  }

  /** Renewals overlap, so that one whose answer is lost does not hold up the next. */
  #tick(): void {
    this.#cancelRenewal = this.#runtime.setTimer(this.#ttlMs / 3, () => this.#tick());
    const term = leaseTerm(this.#runtime, this.#ttlMs);
    this.#renew().then(
      () => this.#extend(term),
      (error: unknown) => error instanceof TidemarkError && error.code === "check_failed" && this.abort(error),
    );
  }

  #extend(term: Term): void {
    if (this.#isStopped || term.remainingMs() <= this.#term.remainingMs()) return;
    this.#term = term;
    this.#cancelExpiry();
    this.#cancelExpiry = this.#expireAfter(term);
  }

  #expireAfter(term: Term): () => void {
    const message = `the lease on the lock ${quote(this.#name)} was lost: no renewal was confirmed within its ${this.#ttlMs} ms`;
    return this.#runtime.setTimer(term.remainingMs(), () => this.abort(new TidemarkError("check_failed", message)));
  }
}
