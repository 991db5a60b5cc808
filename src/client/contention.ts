import { RecentMap } from "../runtime/recent-map.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { CLIENT } from "./tuning.ts";

/**
 * The keys that have lately driven several transactions to locks. They are kept by the text of its callback, so that code
 * which only reads a hot key does not start to queue with the code that writes it. A wrong guess costs only time.
 */
export class Contention {
  readonly #keysByCallback = new RecentMap<RecentMap<number>>();

  note(callback: object, key: string, runtime: Runtime): void {
    const text = textOf(callback);
    const keys = this.#keysByCallback.get(text, runtime) ?? new RecentMap();
    keys.set(key, (keys.get(key, runtime) ?? 0) + 1, runtime, CLIENT.contentionMs);
    this.#keysByCallback.set(text, keys, runtime, CLIENT.contentionMs);
  }

  /** Says which keys are contended for a callback. It is undefined if the callback has met none. */
  testFor(callback: object, runtime: Runtime): ((key: string) => boolean) | undefined {
    const keys = this.#keysByCallback.isEmpty ? undefined : this.#keysByCallback.get(textOf(callback), runtime);
    return keys && ((key) => (keys.get(key, runtime) ?? 0) >= CLIENT.contendedAfter);
  }
}

function textOf(callback: object): string {
  return typeof callback === "function" ? Function.prototype.toString.call(callback) : "";
}
