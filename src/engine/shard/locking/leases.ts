import { LIMITS } from "../../../api/limits.ts";
import type { Owner } from "../../../api/wire.ts";
import { compareOwners, LockTable } from "../../commit/locks.ts";
import type { Counts } from "../../host/counts.ts";
import type { Host } from "../../host/host.ts";
import type { Lock } from "../../messages/commit.ts";

/** The locks that one pessimistic transaction has taken at this shard as it read. */
export interface Lease {
  owner: Owner;
  locks: readonly Lock[];
  bytes: number;
  cancelExpiry: () => void;
}

/**
 * The locks of transactions that have not asked to commit yet, under wound-wait: an older transaction takes
 * them from a younger one, and a younger one waits.
 *
 * They are only in memory, and a wound, a late renewal or a restart ends them without a word to their owner.
 * Its commit still checks all that it read, so a lost lock may cost a retry, but never a wrong result.
 */
export class Leases {
  readonly #host: Host;
  readonly #counts: Counts;
  readonly #onExpiry: () => void;
  readonly #leases = new Map<string, Lease>();
  readonly #locks = new LockTable<Lease>();
  #bytes = 0;

  constructor(host: Host, counts: Counts, onExpiry: () => void) {
    this.#host = host;
    this.#counts = counts;
    this.#onExpiry = onExpiry;
  }

  get isEmpty(): boolean {
    return this.#leases.size === 0;
  }

  all(): Lease[] {
    return [...this.#leases.values()];
  }

  /** An older transaction's lease that is in the way. */
  olderBlocker(owner: Owner, wanted: readonly Lock[]): Lease | undefined {
    const isInTheWay = (lease: Lease, exclusive: boolean): boolean =>
      exclusive && lease.owner.id !== owner.id && compareOwners(lease.owner, owner) < 0;
    return this.#leases.size === 0 ? undefined : this.#locks.find(wanted, isInTheWay);
  }

  /** Ends every other lease that is in the way. Call it only when there is no `olderBlocker`. */
  wound(owner: Owner, wanted: readonly Lock[]): void {
    if (this.#leases.size === 0) return;
    for (const lease of this.#locks.all(wanted, (exclusive) => exclusive)) {
      if (lease.owner.id === owner.id) continue;
      this.#counts.add("aborts.wounded");
      this.release(lease.owner.id);
    }
  }

  /** Adds to a transaction's locks. Returns false if the shard has no room for them. */
  grant(owner: Owner, wanted: readonly Lock[]): boolean {
    const { shardQueue, shardQueueBytes } = this.#host.tuning;
    const held = this.#leases.get(owner.id);
    // Those who have begun get more room than newcomers, or they could all be stuck waiting for each other's.
    const isFull = held
      ? this.#bytes >= shardQueueBytes + LIMITS.requestBytes
      : this.#bytes >= shardQueueBytes || this.#leases.size >= shardQueue;
    if (isFull) return false;
    const named = new Map([...(held?.locks ?? []), ...wanted].map((lock) => [JSON.stringify(lock), lock]));
    const bytes = [...named.keys()].reduce((sum, name) => sum + name.length, 0);
    const lease: Lease = { owner, locks: [...named.values()], bytes, cancelExpiry: () => {} };
    this.release(owner.id);
    this.#leases.set(owner.id, lease);
    this.#locks.add(lease);
    this.#bytes += bytes;
    this.renew(owner);
    return true;
  }

  /** A timer ends the lease, where a look at this object's clock might never find it over. */
  renew(owner: Owner): void {
    const lease = this.#leases.get(owner.id);
    if (lease === undefined) return;
    lease.owner = owner;
    lease.cancelExpiry();
    lease.cancelExpiry = this.#host.runtime.setTimer(LIMITS.leaseMs, () => {
      this.#counts.add("aborts.lease_expired");
      this.release(owner.id);
      this.#onExpiry();
    });
  }

  release(id: string): void {
    const lease = this.#leases.get(id);
    if (lease === undefined) return;
    lease.cancelExpiry();
    this.#leases.delete(id);
    this.#locks.remove(lease);
    this.#bytes -= lease.bytes;
  }
}
