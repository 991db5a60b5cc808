import { invalid, quote, TidemarkError } from "../model/errors.ts";
import { CLIENT, LIMITS } from "../model/limits.ts";
import type { Timestamp } from "../model/time.ts";
import { PROPAGATIONS } from "../model/wire.ts";
import { Deadline } from "../runtime/deadline.ts";
import { type Runtime, unlessAborted } from "../runtime/runtime.ts";
import type { Channel } from "./channel.ts";
import { checkCount, checkOptions } from "./options.ts";
import { Transaction, type TransactionReads, TransactionState } from "./transaction.ts";
import type { NamedLockOptions } from "./types.ts";

/** A lock while it is held. Reads see all that earlier holders published, and writes are kept until the release. */
export class HeldLock extends Transaction {
  /** Higher for each holder than for the last. Pass it to any other system that has to refuse a stale holder. */
  readonly fence: Timestamp;
  /** Aborted if the lease is found to be lost. */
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
    timeoutMs = CLIENT.timeoutMsDefault,
    propagation = "release",
    signal,
  } = options;
  if (!PROPAGATIONS.includes(propagation)) throw invalid('propagation: expected "release" or "lazy-release"');
  const deadline = new Deadline(runtime, checkCount(timeoutMs, "timeoutMs", 0));
  const contender = { name, holder: runtime.newId() };
  let stopRenewing = (): void => {};
  let isReleasing = false;
  let fence: Timestamp | undefined;

  try {
    do {
      const waitMs = Math.min(deadline.remainingMs, LIMITS.watchWaitMs);
      fence = (await channel.acquireLock({ ...contender, ttlMs, waitMs }, signal)).fence;
    } while (fence === undefined && !deadline.hasPassed);
    if (fence === undefined)
      throw new TidemarkError("unavailable", `the lock ${quote(name)} was not free within ${timeoutMs} ms`);

    const held = { ...contender, fence };
    const lost = new AbortController();
    stopRenewing = keepRenewing(runtime, ttlMs / 3, () => channel.renewLock({ ...held, ttlMs }), lost);
    const reads: TransactionReads = {
      at: undefined,
      read: (request, abort) => channel.read({ ...request, consistency: "session" }, abort),
    };
    const state = new TransactionState(reads, signal);
    const result = await unlessAborted(
      (async () => body(new HeldLock(state, held.fence, lost.signal)))(),
      signal,
    ).finally(() => {
      state.isOver = true;
      stopRenewing();
    });
    isReleasing = true;
    await channel.releaseLock({ ...held, writes: state.buffer.writes, propagation }, signal);
    return result;
  } catch (error) {
    // After a release that is in doubt this could only make it fail. The lease runs out in any case.
    const isInDoubt = isReleasing && error instanceof TidemarkError && error.code === "outcome_unknown";
    if (!isInDoubt) await channel.notify("releaseLock", contender, fence);
    throw error;
  }
}

/** Returns the function that stops it. Only a refusal shows that the lease is lost: after any other failure it tries again. */
function keepRenewing(
  runtime: Runtime,
  everyMs: number,
  renew: () => Promise<unknown>,
  lost: AbortController,
): () => void {
  let isStopped = false;
  const tick = (): void => {
    cancel = runtime.setTimer(everyMs, tick);
    renew().catch((error: unknown) => {
      if (isStopped || !(error instanceof TidemarkError) || error.code !== "check_failed") return;
      cancel();
      lost.abort(error);
    });
  };
  let cancel = runtime.setTimer(everyMs, tick);
  return () => {
    isStopped = true;
    cancel();
  };
}
