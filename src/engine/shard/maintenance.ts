import { END_OF_TIME } from "../../api/time.ts";
import { Alarm } from "../host/alarm.ts";
import type { ObjectHost } from "../host/host.ts";
import type { Balancer } from "./moving/balancer.ts";
import type { Recovery } from "./recovery.ts";
import type { Feed } from "./replicating/feed.ts";
import type { ShardState } from "./state.ts";
import { confirmedTime, delayUntilMs, sweep, sweepDelayMs } from "./storage/cleanup.ts";

/** The pause between steps while clean-up is behind, in which requests get their turn. */
const BACKLOG_DELAY_MS = 10;

/** All that a shard does from its one alarm: recovery, clean-up, balancing, replicas, and in the end erasing itself. */
export class Maintenance {
  readonly #host: ObjectHost;
  readonly #state: ShardState;
  readonly #recovery: Recovery;
  readonly #balancer: Balancer;
  readonly #feed: Feed;
  readonly #alarm: Alarm;
  #hasBacklog = false;

  constructor(host: ObjectHost, state: ShardState, recovery: Recovery, balancer: Balancer, feed: Feed) {
    this.#feed = feed;
    this.#host = host;
    this.#state = state;
    this.#recovery = recovery;
    this.#balancer = balancer;
    this.#alarm = new Alarm(host);
    // Its tables may have been made just now, only because a stale message came.
    if (this.#isUnused) this.schedule();
  }

  /** Call it in every turn, so that no vote is ever durable without an alarm to see it decided. */
  schedule(): void {
    this.#alarm.ensure(this.#delayMs(this.#host.tuning.recoveryMs));
  }

  async run(): Promise<void> {
    const work = async (firedAtMs: number): Promise<boolean> => {
      const nowMs = Math.max(firedAtMs, this.#host.runtime.nowMs());
      // Recovery goes first: a call inherits the depth of the object's newest event, which is now this alarm's.
      const results = await Promise.all([
        this.#recovery.run(),
        this.#passExpiries(firedAtMs).then(async (hasPassed) => (await this.#feed.retry()) && hasPassed),
        this.#cleanUp(firedAtMs).then(async (isClean) => (await this.#balancer.review(nowMs)) && isClean),
      ]);
      this.#state.journal.slate.catchUp();
      this.#feed.replicate();
      return results.every(Boolean);
    };
    await this.#alarm.run(work, () => (this.#hasBacklog ? BACKLOG_DELAY_MS : this.#delayMs(this.#alarm.retryMs)));
    const { journal, leases } = this.#state;
    // A blank shard gives the same answers as one that owns nothing and owes nothing, so that need not exist.
    const isUnused = (): boolean => this.#isUnused && !this.#recovery.hasWork && !this.#feed.hasWork && leases.isEmpty;
    await this.#alarm.eraseIf(isUnused, { isBlank: journal.tenure.config === null });
  }

  get #isUnused(): boolean {
    const { config, isRetired } = this.#state.journal.tenure;
    return config === null || isRetired;
  }

  /** A replica shows a key as expired only once the floor has passed its expiry, which on a quiet shard nothing else would bring about. */
  async #passExpiries(firedAtMs: number): Promise<boolean> {
    const { journal, clock } = this.#state;
    if (this.#feed.nextExpiry === END_OF_TIME) return true;
    const reading = await clock.refresh();
    if (reading === undefined) return false;
    const passed = confirmedTime(journal, reading.earliest, firedAtMs);
    if (this.#feed.nextExpiry <= passed) journal.apply([], { to: passed, stamp: 0 });
    return true;
  }

  async #cleanUp(firedAtMs: number): Promise<boolean> {
    const { journal, clock } = this.#state;
    this.#hasBacklog = false;
    if (journal.sweepDueAt === END_OF_TIME) return true;
    const reading = await clock.refresh();
    if (reading === undefined) return false;
    this.#hasBacklog = sweep(
      journal,
      confirmedTime(journal, reading.earliest, firedAtMs),
      this.#host.tuning.cleanupRows,
    );
    return this.#hasBacklog || journal.sweepDueAt > reading.earliest;
  }

  #delayMs(retryMs: number): number | null {
    const { journal, clock } = this.#state;
    const { cleanupGapMs, callTimeoutMs } = this.#host.tuning;
    const balanceMs = this.#balancer.delayMs;
    const delays = [
      this.#recovery.hasWork || this.#feed.hasWork ? retryMs : null,
      delayUntilMs(this.#feed.nextExpiry, clock.estimate, Math.max(retryMs, cleanupGapMs)),
      sweepDelayMs(journal, clock.estimate, Math.max(retryMs, cleanupGapMs)),
      // A directory that cannot be reached is tried less and less often.
      balanceMs && (retryMs > this.#host.tuning.recoveryMs ? Math.max(balanceMs, retryMs) : balanceMs),
      this.#isUnused ? Math.max(retryMs, callTimeoutMs) : null,
    ].filter((delayMs) => delayMs !== null);
    return delays.length === 0 ? null : Math.min(...delays);
  }
}
