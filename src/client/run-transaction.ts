import { invalid, TidemarkError } from "../api/errors.ts";
import { LIMITS } from "../api/limits.ts";
import type { Timestamp } from "../api/time.ts";
import { type Check, PROTOCOLS, type WireWrite } from "../api/wire.ts";
import { backoffMs } from "../runtime/deadline.ts";
import { type Runtime, sleep } from "../runtime/runtime.ts";
import type { Channel } from "./channel.ts";
import { HeldLocks } from "./held-locks.ts";
import { LockingReads } from "./locking-reads.ts";
import { checkCount, checkOptions } from "./options.ts";
import { PinnedReads } from "./reader.ts";
import { Transaction } from "./transaction.ts";
import { TransactionState } from "./transaction-state.ts";
import { CLIENT } from "./tuning.ts";
import type { TransactionOptions } from "./types.ts";

/** Runs `body` and commits what it wrote, again after each conflict, and with locks once it has lost too many. */
export async function runTransaction<T>(
  channel: Channel,
  runtime: Runtime,
  body: (tx: Transaction) => T | Promise<T>,
  options: TransactionOptions,
): Promise<T> {
  const { maxAttempts, optimisticAttempts } = parseOptions(options);
  const { protocol, signal } = options;
  let firstReadAt: Timestamp | undefined;
  let locks: HeldLocks | undefined;
  let expected: readonly WireWrite[] = [];
  let committedChecks: readonly Check[] = [];

  try {
    for (let attempt = 1; ; attempt++) {
      signal?.throwIfAborted();
      if (attempt > optimisticAttempts)
        locks ??= new HeldLocks(channel, runtime, firstReadAt ?? (await channel.now(signal)));
      const reads = locks ? new LockingReads(channel, locks, expected) : new PinnedReads(channel, undefined);
      const state = new TransactionState(channel, runtime, reads, signal);
      const { result, checks } = await state.run(() => body(new Transaction(state)));
      const { writes } = state.buffer;
      // A snapshot is consistent by itself, so reads alone need no commit.
      if (writes.length === 0) return result;
      try {
        await channel.commit({ protocol, checks, writes, transaction: locks?.owner }, signal);
        committedChecks = checks;
        return result;
      } catch (error) {
        if (!(error instanceof TidemarkError) || error.code !== "check_failed") throw error;
        if (attempt === maxAttempts) {
          const message = `the transaction lost a conflict on each of ${attempt} attempts: ${error.message}`;
          throw new TidemarkError("check_failed", message, { key: error.key, cause: error });
        }
      }
      firstReadAt ??= reads.at;
      expected = writes;
      // A run that will queue for its locks needs no pause to break up a crowd.
      if (attempt < optimisticAttempts)
        await sleep(runtime, backoffMs(runtime, CLIENT.conflictBackoff, attempt), signal);
    }
  } finally {
    await locks?.release(committedChecks);
  }
}

function parseOptions(options: TransactionOptions): { maxAttempts: number; optimisticAttempts: number } {
  checkOptions(options, ["locking", "lockAfter", "protocol", "maxAttempts", "signal"], "transaction");
  const { locking = "optimistic", lockAfter = LIMITS.lockAfterDefault, protocol = "2pc" } = options;
  if (locking !== "optimistic" && locking !== "pessimistic")
    throw invalid('locking: expected "optimistic" or "pessimistic"');
  if (!PROTOCOLS.includes(protocol)) throw invalid('protocol: expected "2pc" or "3pc"');
  if (lockAfter !== Number.POSITIVE_INFINITY) checkCount(lockAfter, "lockAfter", 1);
  return {
    maxAttempts: checkCount(options.maxAttempts ?? LIMITS.transactionAttemptsDefault, "maxAttempts", 1),
    optimisticAttempts: locking === "pessimistic" ? 0 : lockAfter,
  };
}
