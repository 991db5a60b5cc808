import type { Slate } from "./slate.ts";

/** How often things have happened at an object. Counting causes no write, so a reset may lose the last few. */
export class Counts {
  readonly #counts: Record<string, number>;

  constructor(slate: Slate) {
    this.#counts = slate.section<Record<string, number>>("counts", () => JSON.stringify(this.#counts)) ?? {};
  }

  add(name: "commits" | `aborts.${string}` | `recoveries.${string}`): void {
    this.#counts[name] = (this.#counts[name] ?? 0) + 1;
  }

  absorb(counts: Readonly<Record<string, number>>): void {
    for (const [name, count] of Object.entries(counts)) this.#counts[name] = (this.#counts[name] ?? 0) + count;
  }

  all(): Record<string, number> {
    return { ...this.#counts };
  }
}
