import { sleep } from "../../runtime/runtime.ts";
import type { ObjectHost } from "./host.ts";

/**
 * Group commit: collects what arrives at an object at about the same time, and hands it over together.
 *
 * It waits for the write in flight, if there is one, and then for the calls that have already arrived.
 * So a lone item is hardly delayed, and groups grow with the load.
 */
export class GroupCommit<T> {
  readonly #host: ObjectHost;
  readonly #serve: (items: T[]) => void;
  readonly #lingerMs: number;
  #group: { items: T[]; served: Promise<void> } | undefined;

  /** With `lingerMs` it waits that much longer, for a larger group. */
  constructor(host: ObjectHost, serve: (items: T[]) => void, lingerMs = 0) {
    this.#lingerMs = lingerMs;
    this.#host = host;
    this.#serve = serve;
  }

  /** Resolves once the item has been served. */
  add(item: T): Promise<void> {
    if (this.#group === undefined) {
      const items: T[] = [];
      this.#group = { items, served: this.#gather(items) };
    }
    this.#group.items.push(item);
    return this.#group.served;
  }

  async #gather(items: T[]): Promise<void> {
    try {
      await this.#host.sql.durable();
      await sleep(this.#host.runtime, this.#lingerMs);
    } finally {
      this.#group = undefined;
    }
    this.#serve(items);
  }
}
