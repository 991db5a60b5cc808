import { describeStanding, reportOf } from "../commit/report.ts";
import { Site } from "../commit/site.ts";
import type { Docket } from "../commit/standing.ts";
import { messageOf } from "../model/errors.ts";
import {
  type Actor,
  type Batch,
  checkProtocolVersion,
  type Reply,
  type Report,
  type ShardMessage,
  setback,
  type Unfinished,
} from "../model/messages.ts";
import { END_OF_TIME, type Timestamp } from "../model/time.ts";
import { Alarm } from "../runtime/alarm.ts";
import { Counts } from "../runtime/counts.ts";
import { Courier } from "../runtime/courier.ts";
import { Gatherer } from "../runtime/gatherer.ts";
import type { ObjectHost } from "../runtime/host.ts";
import { ObjectClock } from "../time/object-clock.ts";
import { Call, type Slot } from "./call.ts";
import { claimOf } from "./claims.ts";
import { sweep, sweepDelayMs, witnessed } from "./cleanup.ts";
import { HotKeys } from "./hot-keys.ts";
import { Journal } from "./journal.ts";
import { Leases } from "./leases.ts";
import { LockQueue } from "./lock-queue.ts";
import { Onlookers } from "./onlookers.ts";
import { Participant, type ShardParts } from "./participant.ts";
import { read } from "./reads.ts";
import { Recovery } from "./recovery.ts";

/** The pause between steps while clean-up is behind, in which requests get their turn. */
const BACKLOG_DELAY_MS = 10;

/** Messages that seldom write, and so have nothing to gain from waiting for a group. */
const UNGROUPED: ReadonlySet<ShardMessage["kind"]> = new Set(["get", "scan", "recheck", "renew", "report"]);

/** Owns one range of keys. It calls out only to read the time, and from its alarm to finish what is overdue. */
export class ShardActor implements Actor<ShardMessage> {
  readonly #host: ObjectHost;
  readonly #parts: ShardParts;
  readonly #participant: Participant;
  readonly #queue: LockQueue;
  readonly #onlookers: Onlookers;
  readonly #site: Site;
  readonly #recovery: Recovery;
  readonly #alarm: Alarm;
  readonly #group: Gatherer<() => void>;
  #isServing = false;

  constructor(host: ObjectHost) {
    this.#host = host;
    const journal = new Journal(host);
    const counts = new Counts(journal.slate);
    const leases = new Leases(host, counts, () => this.#turn([]));
    const courier = new Courier(host, { lanes: false });
    this.#parts = { journal, counts, leases, clock: new ObjectClock(host), hotKeys: new HotKeys() };
    this.#participant = new Participant(host.tuning, this.#parts);
    this.#queue = new LockQueue(host, this.#participant, this.#parts);
    this.#onlookers = new Onlookers(journal.votes, host.tuning.shardQueue);
    this.#site = new Site(host, courier, this.#docket(), counts);
    this.#recovery = new Recovery(host, courier, journal, this.#site);
    this.#alarm = new Alarm(host);
    this.#group = new Gatherer(host, (changes) => this.#turn(changes));
  }

  async exchange(batch: Batch<ShardMessage>): Promise<Reply> {
    checkProtocolVersion(batch);
    const { clock } = this.#parts;
    if (!batch.messages.every((message) => clock.believes(stampOf(message)))) await clock.refresh();

    const call = new Call();
    const accept = (): void => {
      for (const message of batch.messages) {
        const slot = call.nextSlot();
        this.#guard(slot, () => this.#accept(message, slot, call));
      }
    };
    if (batch.messages.every(({ kind }) => UNGROUPED.has(kind))) this.#turn([accept]);
    else await this.#group.add(accept);
    return { answers: await call.answers(this.#host.runtime, batch.parkMs), earliest: clock.earliest };
  }

  async alarm(): Promise<void> {
    const { tuning } = this.#host;
    const { journal, clock } = this.#parts;
    let hasBacklog = false;
    const cleanUp = async (firedAtMs: number): Promise<boolean> => {
      if (journal.sweepDueAt === END_OF_TIME) return true;
      const reading = await clock.refresh();
      if (reading === undefined) return false;
      hasBacklog = sweep(journal, witnessed(journal, reading.earliest, firedAtMs), tuning.cleanupRows);
      return hasBacklog || journal.sweepDueAt > reading.earliest;
    };
    const work = async (firedAtMs: number): Promise<boolean> => {
      // Recovery goes first: a call inherits the depth of the object's newest event, which is now this alarm's.
      const results = await Promise.all([this.#recovery.run(), cleanUp(firedAtMs)]);
      journal.slate.catchUp();
      return results.every(Boolean);
    };
    await this.#alarm.run(work, () => (hasBacklog ? BACKLOG_DELAY_MS : this.#nextAlarmMs(this.#alarm.retryMs)));
  }

  /** Makes some changes and serves whatever can then be served, with one write for it all. */
  #turn(changes: readonly (() => void)[]): void {
    const guard = (slot: Slot, step: () => void): void => this.#guard(slot, step);
    this.#isServing = true;
    try {
      this.#parts.journal.slate.turn(() => {
        for (const change of changes) change();
        // Reads go first: a prepare that follows one cannot block it.
        this.#onlookers.advance(guard);
        this.#queue.advance(guard);
      });
    } finally {
      this.#isServing = false;
    }
    // In the same turn as any new vote, so that no vote is ever durable without an alarm to see it decided.
    this.#alarm.ensure(this.#nextAlarmMs(this.#host.tuning.recoveryMs));
  }

  #accept(message: ShardMessage, slot: Slot, call: Call): void {
    const { journal, leases, clock } = this.#parts;
    if (!clock.believes(stampOf(message))) {
      slot.answer(setback("clock", `the stamp ${stampOf(message)} is too far ahead of a shard's clock`));
      return;
    }
    switch (message.kind) {
      case "get":
      case "scan":
      case "recheck": {
        const { batchBytes, scanKeys } = this.#host.tuning;
        // A reply has a size limit too. Reads beyond it stay pending, and are asked for again.
        this.#onlookers.add(slot, () => (call.bytes < batchBytes ? read(journal, message, scanKeys) : undefined));
        return;
      }
      case "commit":
      case "prepare":
      case "refuse":
      case "lock":
        this.#queue.add(claimOf(message), slot);
        return;
      case "withdraw":
        this.#onlookers.add(slot, () => this.#participant.withdraw(message));
        this.#queue.rescreen(message.ticket.request);
        return;
      case "decide":
      case "poll":
      case "accept":
      case "forget":
        slot.answer(this.#site.answer(message));
        return;
      case "report":
        slot.answer(this.#report());
        return;
      case "assign":
        if (message.config.epoch > (journal.config?.epoch ?? 0))
          journal.apply([{ kind: "config", config: message.config }]);
        break;
      case "renew":
        leases.renew(message.owner);
        break;
      case "release":
        leases.release(message.id);
        this.#queue.dismiss(message.id);
        break;
    }
    slot.answer({ kind: "done" });
  }

  #docket(): Docket {
    const { journal } = this.#parts;
    return {
      get: (attempt) => journal.standings.get(attempt),
      save: (standing) => journal.apply([{ kind: "standing", standing }]),
      forget: (attempt) => journal.apply([{ kind: "forget", attempt }]),
      decide: (message) => {
        const decide = (): void => {
          this.#participant.decide(message);
          this.#queue.rescreen(message.attempt);
        };
        if (this.#isServing) decide();
        else this.#turn([decide]);
      },
    };
  }

  /** Keeps one message's failure, such as a write to a full disk, from failing the rest of its batch. */
  #guard(slot: Slot, step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#host.runtime.log("message_failed", { error: messageOf(error) });
      slot.answer(setback("unreachable", `a shard failed: ${messageOf(error)}`));
    }
  }

  #report(): Report {
    const { journal, leases, hotKeys, counts } = this.#parts;
    const votes = journal.votes.all().filter(({ attempt }) => journal.standings.get(attempt) === undefined);
    const prepared = votes.map(({ ticket: { id, stamp: since }, coordinator }): Unfinished => {
      return { id, since, protocol: "2pc", phase: "prepared", waitingFor: `the decision of ${coordinator.name}` };
    });
    const reading = leases.all().map(({ owner }): Unfinished => {
      return { id: owner.id, since: owner.age, protocol: null, phase: "reading", waitingFor: "its client" };
    });
    const standings = journal.standings.values().map(describeStanding);
    return reportOf([...prepared, ...standings, ...reading, ...this.#queue.waiting()], hotKeys.hottest(), counts);
  }

  #nextAlarmMs(retryMs: number): number | null {
    const { journal, clock } = this.#parts;
    const sweepMs = sweepDelayMs(journal, clock.estimate, Math.max(retryMs, this.#host.tuning.cleanupGapMs));
    return this.#recovery.hasWork ? Math.min(retryMs, sweepMs ?? retryMs) : sweepMs;
  }
}

/** The stamp that a message would raise the floor to. A decision has none: it is never refused. */
function stampOf(message: ShardMessage): Timestamp {
  if ("ticket" in message) return message.kind === "withdraw" ? 0 : message.ticket.stamp;
  return "stamp" in message ? Math.max(message.stamp, message.at) : 0;
}
