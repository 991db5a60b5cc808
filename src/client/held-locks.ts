import { LIMITS } from "../api/limits.ts";
import type { ObjectRef, TouchedObject } from "../api/objects.ts";
import type { Timestamp } from "../api/time.ts";
import type { Check, Owner, Range, WireHoldings } from "../api/wire.ts";
import type { Runtime } from "../runtime/runtime.ts";
import type { Channel } from "./channel.ts";
import { CLIENT } from "./tuning.ts";

/** What a commit that applied has checked. */
export interface Committed {
  readonly checks?: readonly Check[];
  readonly objects?: readonly TouchedObject[] | undefined;
}

/** The locks that a transaction has asked for. They last from one run of its callback to the next, as does its age. */
export class HeldLocks {
  /** Its age is fixed before its first lock is asked for, so that a resend keeps its place in the queue. */
  readonly owner: Owner;
  readonly #channel: Channel;
  readonly #runtime: Runtime;
  readonly #keys = new Set<string>();
  readonly #ranges = new Map<string, Range>();
  readonly #objects = new Map<string, ObjectRef>();
  #stopRenewing: (() => void) | undefined;
  #isOver = false;

  constructor(channel: Channel, runtime: Runtime, age: Timestamp) {
    this.owner = { id: runtime.newId(), age };
    this.#channel = channel;
    this.#runtime = runtime;
  }

  /** Notes locks that are about to be asked for. Returns false if they would be more than one request can name. */
  add(keys: readonly string[], ranges: readonly Range[]): boolean {
    const newKeys = keys.filter((key) => !this.#keys.has(key));
    const newRanges = ranges.filter((range) => !this.#ranges.has(JSON.stringify(range)));
    const hasRoom =
      this.#keys.size + newKeys.length <= LIMITS.readKeys && this.#ranges.size + newRanges.length <= LIMITS.readRanges;
    if (this.#isOver || !hasRoom) return false;
    for (const key of newKeys) this.#keys.add(key);
    for (const range of newRanges) this.#ranges.set(JSON.stringify(range), range);
    if (this.#stopRenewing === undefined) this.#renew(CLIENT.lockHoldMs);
    return true;
  }

  /** Notes a lease that is about to be asked for. Returns who to ask as, unless the transaction is over. */
  addObject(object: ObjectRef): Owner | undefined {
    if (!this.add([], [])) return undefined;
    this.#objects.set(object.id, object);
    return this.owner;
  }

  /** A commit frees the locks on every shard and object that it touches, so if it checked them all, nothing is left to do. */
  async release(committed: Committed = {}): Promise<void> {
    this.#isOver = true;
    if (this.#stopRenewing === undefined) return;
    this.#stopRenewing();
    const checked = new Set(committed.checks?.flatMap((check) => ("key" in check ? [check.key] : [])));
    const isDone = this.#ranges.size === 0 && [...this.#keys].every((key) => checked.has(key));
    for (const { object } of committed.objects ?? []) this.#objects.delete(object.id);
    await this.#notify("release", !isDone);
  }

  #notify(kind: "renew" | "release", hasKeys: boolean): Promise<unknown> {
    return Promise.all([
      hasKeys && this.#channel.notify(kind, this.#holdings()),
      this.#objects.size > 0 && this.#channel.objects.notify(kind, [...this.#objects.values()], this.owner),
    ]);
  }

  /** Renewal stops in the end, so that a callback which hangs does not hold its keys for ever. */
  #renew(remainingMs: number): void {
    this.#stopRenewing = this.#runtime.setTimer(CLIENT.renewMs, () => {
      void this.#notify("renew", this.#keys.size + this.#ranges.size > 0);
      if (remainingMs > CLIENT.renewMs) this.#renew(remainingMs - CLIENT.renewMs);
    });
  }

  #holdings(): WireHoldings {
    return { ...this.owner, keys: [...this.#keys], ranges: [...this.#ranges.values()] };
  }
}
