import { RecentMap } from "../runtime/recent-map.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { CLIENT } from "./tuning.ts";

/**
 * The keys that have lately driven a transaction to locks. They are kept by the text of its callback, so that code
 * which only reads a hot key does not start to queue with the code that writes it. A wrong guess costs only time.
 */
export class Contention {
  readonly #keysByCallback = new RecentMap<RecentMap<true>>();

  note(callback: object, key: string, runtime: Runtime): void {
    const text = textOf(callback);
    const keys = this.#keysByCallback.get(text, runtime) ?? new RecentMap();
    keys.set(key, true, runtime, CLIENT.contentionMs);
    this.#keysByCallback.set(text, keys, runtime, CLIENT.contentionMs);
  }

  /** Undefined if the callback has met none. */
  keysOf(callback: object, runtime: Runtime): RecentMap<true> | undefined {
    return this.#keysByCallback.isEmpty ? undefined : this.#keysByCallback.get(textOf(callback), runtime);
  }
}

function textOf(callback: object): string {
  return typeof callback === "function" ? Function.prototype.toString.call(callback) : "";
}
