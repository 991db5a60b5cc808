import type { Runtime } from "./runtime.ts";

const MOST_ENTRIES = 256;

/** A small map whose entries lapse a while after they were last set. It has no timer, and is only for what may be forgotten. */
export class RecentMap<T> {
  /** Oldest first. */
  readonly #entries = new Map<string, { readonly value: T; readonly fromMs: number; readonly ttlMs: number }>();

  get isEmpty(): boolean {
    return this.#entries.size === 0;
  }

  get(name: string, runtime: Runtime): T | undefined {
    const entry = this.#entries.get(name);
    if (entry === undefined || Math.abs(runtime.nowMs() - entry.fromMs) < entry.ttlMs) return entry?.value;
    this.#entries.delete(name);
    return undefined;
  }

  set(name: string, value: T, runtime: Runtime, ttlMs: number): void {
    this.#entries.delete(name);
    this.#entries.set(name, { value, fromMs: runtime.nowMs(), ttlMs });
    for (const oldest of this.#entries.keys()) {
      if (this.#entries.size <= MOST_ENTRIES) break;
      this.#entries.delete(oldest);
    }
  }
}
