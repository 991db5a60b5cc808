import { invalid, quote, TidemarkError } from "../api/errors.ts";
import { LIMITS } from "../api/limits.ts";
import type { Timestamp } from "../api/time.ts";
import { PROPAGATIONS } from "../api/wire.ts";
import { Deadline } from "../runtime/deadline.ts";
import { type Runtime, unlessAborted } from "../runtime/runtime.ts";
import type { Channel } from "./channel.ts";
import { LockLease } from "./lock-lease.ts";
import { checkCount, checkOptions } from "./options.ts";
import { Transaction } from "./transaction.ts";
import type { TransactionReads } from "./transaction-reads.ts";
import { TransactionState } from "./transaction-state.ts";
import type { NamedLockOptions } from "./types.ts";

/** A lock while it is held. Reads see all that earlier holders published, and writes are kept until the release. */
export class HeldLock extends Transaction {
  /** Higher for each holder than for the last. Pass it to any other system that has to refuse a stale holder. */
  readonly fence: Timestamp;
  /** Aborts if the lease cannot be renewed, before anybody else can have the lock. */
  readonly signal: AbortSignal;

  constructor(state: TransactionState, fence: Timestamp, signal: AbortSignal) {
    super(state);
    this.fence = fence;
    this.signal = signal;
  }
}

/** Waits for a named lock, runs `body` once while renewing the lease, and publishes its writes with the release. */
export async function runLocked<T>(
  channel: Channel,
  runtime: Runtime,
  name: string,
  body: (held: HeldLock) => T | Promise<T>,
  options: NamedLockOptions,
): Promise<T> {
  checkOptions(options, ["ttlMs", "timeoutMs", "propagation", "signal"], "lock");
  const {
    ttlMs = LIMITS.lockTtlMsDefault,
    timeoutMs = LIMITS.timeoutMsDefault,
    propagation = "release",
    signal,
  } = options;
  if (!PROPAGATIONS.includes(propagation)) throw invalid('propagation: expected "release" or "lazy-release"');
  const deadline = new Deadline(runtime, checkCount(timeoutMs, "timeoutMs", 0));
  const contender = { name, holder: runtime.newId() };
  const lease = new LockLease(runtime, name, ttlMs);
  let isReleasing = false;
  let fence: Timestamp | undefined;

  try {
    do {
      const waitMs = Math.min(deadline.remainingMs, LIMITS.watchWaitMs);
      fence = (await lease.extend(() => channel.acquireLock({ ...contender, ttlMs, waitMs }, signal))).fence;
    } while (fence === undefined && !deadline.hasPassed);
    if (fence === undefined)
      throw new TidemarkError("unavailable", `the lock ${quote(name)} was not free within ${timeoutMs} ms`);

    const held = { ...contender, fence };
    const renew = (): Promise<unknown> => channel.renewLock({ ...held, ttlMs });
    if (lease.ageMs > ttlMs / 2) await unlessAborted(Promise.allSettled([lease.extend(renew)]), signal);
    if (lease.ageMs > ttlMs)
      throw new TidemarkError("unavailable", `taking the lock ${quote(name)} took longer than its ttlMs of ${ttlMs}`);

    lease.keep(renew);
    const reads: TransactionReads = {
      at: undefined,
      read: (request, abort) => channel.read({ ...request, consistency: "session" }, abort),
    };
    const state = new TransactionState(channel, runtime, reads, signal);
    const { result } = await state
      .run(() => body(new HeldLock(state, held.fence, lease.signal)))
      // After the caller's abort the callback may still be running, while the lock goes to the next in line.
      .finally(() => (signal?.aborted ? lease.abort(signal.reason) : lease.stop()));
    // The lease may have lasted after all, but the callback has been told to stop, and may have left its work half done.
    lease.signal.throwIfAborted();
    isReleasing = true;
    await channel.releaseLock({ ...held, writes: state.buffer.writes, propagation }, signal);
    return result;
  } catch (error) {
    lease.stop();
    // After a release that is in doubt this could only make it fail. The lease runs out in any case.
    const code = error instanceof TidemarkError ? error.code : undefined;
    const isInDoubt = isReleasing && code === "outcome_unknown";
    // A waiter's place went with the database, which leaving it would make anew.
    const isDeleted = fence === undefined && code === "not_found";
    if (!isInDoubt && !isDeleted) await channel.notify("releaseLock", contender, fence);
    throw error;
  }
}
