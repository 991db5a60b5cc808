import { labelOf } from "../../../api/keys.ts";
import type { HotKey } from "../../../api/status.ts";
import { hottestOf } from "../../../api/status.ts";

const TRACKED = 256;

/**
 * The keys that transactions most often contend for, in bounded memory. When it is full, every count goes
 * down by one (Misra and Gries), so counts may be low, but a key with more than its share cannot be missed.
 */
export class HotKeys {
  readonly #conflicts = new Map<string, number>();

  note(key: string | undefined): void {
    if (key === undefined) return;
    const conflicts = this.#conflicts.get(key) ?? 0;
    if (conflicts > 0 || this.#conflicts.size < TRACKED) {
      this.#conflicts.set(key, conflicts + 1);
      return;
    }
    for (const [other, count] of this.#conflicts) {
      if (count === 1) this.#conflicts.delete(other);
      else this.#conflicts.set(other, count - 1);
    }
  }

  hottest(): HotKey[] {
    return hottestOf(Array.from(this.#conflicts, ([key, conflicts]) => ({ key: labelOf(key), conflicts })));
  }
}
