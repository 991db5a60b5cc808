import type { Host } from "../host/host.ts";
import type { Effects } from "./store.ts";

export const NO_EFFECTS: Effects<never> = { writes: [], bytes: 0, hooks: [] };

interface Draft<Write> extends Effects<Write> {
  readonly parent: string | null;
}

/**
 * What the transactions under way have written to one object. It is only in memory, and a transaction whose draft is
 * gone runs again. A draft never changes: each call makes a new one, so a repeated call cannot alter what its caller saw.
 */
export class Drafts<Write> {
  readonly #host: Host;
  /** Oldest first. */
  readonly #drafts = new Map<string, Draft<Write>>();
  #bytes = 0;
  /** The newest that was made under a lease. A crowd of others must not push it out, or the lease would be no help. */
  #leased: string | undefined;

  constructor(host: Host) {
    this.#host = host;
  }

  get(name: string | null): Effects<Write> | undefined {
    return name === null ? NO_EFFECTS : this.#drafts.get(name);
  }

  /** Returns the name of the draft that has `more` after all that `parent` has. */
  extend(parent: string | null, more: Effects<Write>, hasLease: boolean): string | null {
    if (more.writes.length === 0 && more.hooks.length === 0) return parent;
    const { runtime, tuning } = this.#host;
    const earlier = parent === null ? undefined : this.#drafts.get(parent);
    const { writes, bytes, hooks } = earlier ?? NO_EFFECTS;
    const draft = { writes: [...writes, ...more.writes], bytes: bytes + more.bytes, hooks: [...hooks, ...more.hooks] };
    // The parent stays, for a repeat of this call. Its own parent has been moved past.
    if (earlier?.parent) this.#delete(earlier.parent);
    for (const oldest of this.#drafts.keys()) {
      if (this.#drafts.size < tuning.objectQueue && this.#bytes + draft.bytes <= tuning.objectDraftBytes) break;
      if (oldest !== this.#leased) this.#delete(oldest);
    }
    const name = runtime.newId();
    this.#drafts.set(name, { ...draft, parent });
    this.#bytes += draft.bytes;
    if (hasLease) this.#leased = name;
    return name;
  }

  clear(): void {
    this.#drafts.clear();
    this.#bytes = 0;
  }

  #delete(name: string): void {
    this.#bytes -= this.#drafts.get(name)?.bytes ?? 0;
    this.#drafts.delete(name);
  }
}
