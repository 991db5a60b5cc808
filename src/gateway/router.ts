import { outcomeUnknown } from "../model/errors.ts";
import { type Answer, type DirectoryMessage, type Layout, setback } from "../model/messages.ts";
import type { DatabaseOptions } from "../model/wire.ts";
import { directoryAddress } from "../placement/layout.ts";
import type { Courier } from "../runtime/courier.ts";
import { backoffMs, Deadline } from "../runtime/deadline.ts";
import type { Host } from "../runtime/host.ts";
import { sharedWithinTurn, sleep } from "../runtime/runtime.ts";
import { refusalError, SetbackError } from "./setbacks.ts";

/** Layouts by database, oldest first. It holds only plain data, so requests can share it. */
export type LayoutCache = Map<string, { readonly layout: Layout; readonly fetchedAtMs: number }>;

/** Finds a database's layout. A stale one costs a retry and nothing else, as a shard refuses keys that it does not own. */
export class Router {
  readonly #host: Host;
  readonly #courier: Courier;
  readonly #cache: LayoutCache;
  readonly #lookups = new Map<string, () => Promise<Layout>>();

  constructor(host: Host, courier: Courier, cache: LayoutCache) {
    this.#host = host;
    this.#courier = courier;
    this.#cache = cache;
  }

  /** Runs `action`, and again with a fresh layout each time that it throws for having asked the wrong shard. */
  async route<T>(database: string, deadline: Deadline, action: (layout: Layout) => Promise<T>): Promise<T> {
    const { runtime, tuning } = this.#host;
    for (let failures = 1; ; failures++) {
      try {
        return await action(this.#cached(database) ?? (await this.#lookUp(database)));
      } catch (error) {
        if (!(error instanceof SetbackError) || error.setback.cause !== "wrong_shard") throw error;
        this.#cache.delete(database);
        await sleep(runtime, Math.min(deadline.remainingMs, backoffMs(runtime, tuning.callBackoff, failures)));
        if (deadline.hasPassed) throw error;
      }
    }
  }

  /** Asks the directory, which makes the database if it is new. */
  async open(database: string, options: DatabaseOptions | null, timeoutMs: number): Promise<Layout> {
    const address = directoryAddress(database, options?.region ?? null);
    const deadline = new Deadline(this.#host.runtime, timeoutMs);
    let answer: Answer<DirectoryMessage> = { kind: "stale", epoch: 0 };
    do {
      const message: DirectoryMessage = { kind: "open", database, options, epoch: answer.epoch };
      answer = await this.#courier.ask(address, message, deadline);
    } while (answer.kind === "stale" && !deadline.hasPassed);

    if (answer.kind === "layout") return this.#remember(answer.layout);
    if (answer.kind === "rejected") throw refusalError(answer.refusal);
    const cause = answer.kind === "stale" ? setback("too_late", "others kept changing its settings") : answer;
    const failure = new SetbackError(`open the database "${database}"`, cause);
    throw options === null ? failure : outcomeUnknown(undefined, failure);
  }

  #cached(database: string): Layout | undefined {
    const cached = this.#cache.get(database);
    const ageMs = Math.abs(this.#host.runtime.nowMs() - (cached?.fetchedAtMs ?? 0));
    return ageMs < this.#host.tuning.layoutCacheMs ? cached?.layout : undefined;
  }

  #lookUp(database: string): Promise<Layout> {
    const lookup =
      this.#lookups.get(database) ??
      sharedWithinTurn(async () => {
        this.#lookups.delete(database);
        const { parkMs, callTimeoutMs } = this.#host.tuning;
        const stale = this.#cache.get(database)?.layout;
        if (stale === undefined) return this.open(database, null, callTimeoutMs);
        // The directory is not on the hot path, so its being away must not stop a gateway that knows the way.
        this.#remember(stale);
        return this.open(database, null, parkMs).catch(() => stale);
      });
    this.#lookups.set(database, lookup);
    return lookup();
  }

  #remember(layout: Layout): Layout {
    this.#cache.delete(layout.database);
    this.#cache.set(layout.database, { layout, fetchedAtMs: this.#host.runtime.nowMs() });
    for (const oldest of this.#cache.keys()) {
      if (this.#cache.size <= this.#host.tuning.layoutCacheEntries) break;
      this.#cache.delete(oldest);
    }
    return layout;
  }
}
