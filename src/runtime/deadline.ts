import type { Runtime } from "./runtime.ts";

/** A budget of time. It counts only the clock's forward moves, so a step back cannot stretch it. */
export class Deadline {
  readonly #runtime: Runtime;
  #remainingMs: number;
  #checkedAtMs: number;

  constructor(runtime: Runtime, durationMs: number) {
    this.#runtime = runtime;
    this.#remainingMs = durationMs;
    this.#checkedAtMs = runtime.nowMs();
  }

  get remainingMs(): number {
    const nowMs = this.#runtime.nowMs();
    this.#remainingMs = Math.max(0, this.#remainingMs - Math.max(0, nowMs - this.#checkedAtMs));
    this.#checkedAtMs = nowMs;
    return this.#remainingMs;
  }

  get hasPassed(): boolean {
    return this.remainingMs === 0;
  }

  /** Ends the budget now, which stops every retry loop that draws on it. */
  cancel(): void {
    this.#remainingMs = 0;
  }
}

/** The pause after the given number of failures in a row: exponential, with jitter to break up crowds. */
export function backoffMs(
  runtime: Runtime,
  { firstMs, maxMs }: { firstMs: number; maxMs: number },
  failures: number,
): number {
  return Math.ceil(Math.min(maxMs, firstMs * 2 ** (failures - 1)) * runtime.random());
}
