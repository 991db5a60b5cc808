import { invalid, TidemarkError } from "../api/errors.ts";
import { LIMITS } from "../api/limits.ts";
import type { Timestamp } from "../api/time.ts";
import { type Check, PROTOCOLS, type WireWrite } from "../api/wire.ts";
import { backoffMs } from "../runtime/deadline.ts";
import { type Runtime, sleep } from "../runtime/runtime.ts";
import type { Channel } from "./channel.ts";
import { EscalatingReads } from "./escalating-reads.ts";
import { HeldLocks } from "./held-locks.ts";
import { LockingReads } from "./locking-reads.ts";
import { checkCount, checkOptions } from "./options.ts";
import { PinnedReads } from "./reader.ts";
import { Transaction } from "./transaction.ts";
import { TransactionChannel } from "./transaction-channel.ts";
import type { TransactionReads } from "./transaction-state.ts";
import { TransactionState } from "./transaction-state.ts";
import { CLIENT } from "./tuning.ts";
import type { TransactionOptions } from "./types.ts";

type Body<T> = (tx: Transaction) => T | Promise<T>;

/** Runs `body` and commits what it wrote, again after each conflict, and with locks once it has lost too many. */
export async function runTransaction<T>(
  channel: Channel,
  runtime: Runtime,
  body: Body<T>,
  options: TransactionOptions,
): Promise<T> {
  const run = new TransactionRun(channel, runtime, body, options);
  const { result, hasCommitted } = await run.untilDone().catch(async (error: unknown) => {
    // An error can tell what was read as well as a result can. One that cannot, and that the caller must hear, stands.
    const mustStand = options.signal?.aborted || (error instanceof TidemarkError && error.code === "outcome_unknown");
    await run.waitOut().catch((failure: unknown) => Promise.reject(mustStand ? error : failure));
    throw error;
  });
  await (hasCommitted ? Promise.allSettled([run.waitOut()]) : run.waitOut());
  return result;
}

/** All the attempts at one transaction, and what each leaves to the next. */
class TransactionRun<T> {
  readonly #channel: Channel;
  readonly #deferring: TransactionChannel;
  readonly #runtime: Runtime;
  readonly #body: Body<T>;
  readonly #options: TransactionOptions;
  #locks: HeldLocks | undefined;
  #firstReadAt: Timestamp | undefined;
  #lastWrites: readonly WireWrite[] = [];
  #isOver = false;

  constructor(channel: Channel, runtime: Runtime, body: Body<T>, options: TransactionOptions) {
    this.#channel = channel;
    this.#deferring = new TransactionChannel(channel);
    this.#runtime = runtime;
    this.#body = body;
    this.#options = options;
  }

  /** Its locks are free by the time that it settles, so nobody waits for its commit-wait. */
  async untilDone(): Promise<{ result: T; hasCommitted: boolean }> {
    const { maxAttempts, optimisticAttempts } = parseOptions(this.#options);
    const { protocol, signal } = this.#options;
    // A caller who has said when to lock, or who gives up before that, is not second-guessed.
    const mayLockEarly = this.#options.lockAfter === undefined && maxAttempts > optimisticAttempts;
    const runtime = this.#runtime;
    let committedChecks: readonly Check[] = [];
    try {
      for (let attempt = 1; ; attempt++) {
        signal?.throwIfAborted();
        const isLocking = attempt > optimisticAttempts || this.#locks !== undefined;
        const reads = isLocking ? await this.#lockingReads() : this.#optimisticReads(mayLockEarly);
        const state = new TransactionState(this.#channel, runtime, reads, signal);
        const { result, checks } = await state.run(() => this.#body(new Transaction(state)));
        const { writes } = state.buffer;
        // A snapshot is consistent by itself, so reads alone need no commit.
        if (writes.length === 0) return { result, hasCommitted: false };
        const willLock = attempt >= optimisticAttempts || this.#locks !== undefined;
        try {
          const commit = { protocol, checks, writes, transaction: this.#locks?.owner };
          await this.#deferring.commit(commit, signal, willLock && attempt < maxAttempts);
          committedChecks = checks;
          return { result, hasCommitted: true };
        } catch (error) {
          if (!(error instanceof TidemarkError) || error.code !== "check_failed") throw error;
          if (attempt === maxAttempts) throw lostEveryAttempt(attempt, error);
          if (attempt === optimisticAttempts && error.key !== undefined)
            this.#channel.contention.note(this.#body, error.key, runtime);
        }
        this.#firstReadAt ??= reads.at;
        this.#lastWrites = writes;
        // A run that will queue for its locks needs no pause to break up a crowd.
        if (!willLock) await sleep(runtime, backoffMs(runtime, CLIENT.conflictBackoff, attempt), signal);
      }
    } finally {
      this.#isOver = true;
      await this.#locks?.release(committedChecks);
    }
  }

  waitOut(): Promise<void> {
    return this.#deferring.waitOut();
  }

  #optimisticReads(mayLockEarly: boolean): TransactionReads {
    const pinned = new PinnedReads(this.#deferring, undefined);
    const isContended = mayLockEarly ? this.#channel.contention.testFor(this.#body, this.#runtime) : undefined;
    if (isContended === undefined) return pinned;
    return new EscalatingReads(pinned, isContended, (at) => this.#lockingReads(at));
  }

  async #lockingReads(readAt?: Timestamp): Promise<LockingReads> {
    const age =
      this.#locks?.owner.age ?? this.#firstReadAt ?? readAt ?? (await this.#channel.now(this.#options.signal));
    this.#locks ??= new HeldLocks(this.#channel, this.#runtime, age);
    // A read that the callback did not await may get here after the end, when nothing would free its locks.
    if (this.#isOver) await this.#locks.release([]);
    return new LockingReads(this.#deferring, this.#locks, this.#lastWrites);
  }
}

function lostEveryAttempt(attempts: number, last: TidemarkError): TidemarkError {
  const message = `the transaction lost a conflict on each of ${attempts} attempts: ${last.message}`;
  return new TidemarkError("check_failed", message, { key: last.key, cause: last });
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
