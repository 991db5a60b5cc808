import { messageOf } from "../model/errors.ts";
import {
  type Actor,
  type Answer,
  type Batch,
  checkProtocolVersion,
  type DecideMessage,
  type Reply,
  type ShardMessage,
  setback,
} from "../model/messages.ts";
import { END_OF_TIME, type Timestamp } from "../model/time.ts";
import { Alarm } from "../runtime/alarm.ts";
import { Courier } from "../runtime/courier.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { ObjectHost } from "../runtime/host.ts";
import { ObjectClock } from "../time/object-clock.ts";
import { Call, type Slot } from "./call.ts";
import { sweep, sweepDelayMs, witnessed } from "./cleanup.ts";
import { Journal } from "./journal.ts";
import { LockQueue, lockedBy } from "./lock-queue.ts";
import { claimOf, Participant } from "./participant.ts";
import { read } from "./reads.ts";
import type { Vote } from "./votes.ts";

/** A message that takes no locks but cannot be answered until a vote is decided. */
interface Onlooker {
  readonly slot: Slot;
  readonly serve: () => Answer | Vote | undefined;
  /** The vote that it last found in its way. */
  blocker?: Vote;
}

/** The pause between steps while clean-up is behind, in which requests get their turn. */
const BACKLOG_DELAY_MS = 10;

/** Owns one range of keys. It calls out only to read the time, and from its alarm to ask for a decision. */
export class ShardActor implements Actor<ShardMessage> {
  readonly #host: ObjectHost;
  readonly #journal: Journal;
  readonly #participant: Participant;
  readonly #queue: LockQueue;
  readonly #clock: ObjectClock;
  readonly #alarm: Alarm;
  readonly #courier: Courier;
  #onlookers: Onlooker[] = [];

  constructor(host: ObjectHost) {
    this.#host = host;
    this.#journal = new Journal(host.sql, host.tuning);
    this.#clock = new ObjectClock(host);
    this.#participant = new Participant(this.#journal, host.tuning, this.#clock);
    this.#queue = new LockQueue(host, this.#participant, this.#journal.votes);
    this.#alarm = new Alarm(host);
    this.#courier = new Courier(host, { lanes: false });
  }

  async exchange(batch: Batch<ShardMessage>): Promise<Reply> {
    checkProtocolVersion(batch);
    if (!batch.messages.every((message) => this.#clock.believes(stampOf(message)))) await this.#clock.refresh();

    const call = new Call();
    for (const message of batch.messages) {
      const slot = call.nextSlot();
      this.#guard(slot, () => this.#accept(message, slot, call));
    }
    this.#advance();
    // In the same turn as any new vote, so that no vote is ever durable without an alarm to see it decided.
    this.#alarm.ensure(this.#nextAlarmMs(this.#host.tuning.recoveryMs));
    return { answers: await call.answers(this.#host.runtime, batch.parkMs), earliest: this.#clock.earliest };
  }

  async alarm(): Promise<void> {
    let hasBacklog = false;
    const work = async (firedAtMs: number): Promise<boolean> => {
      // Recovery goes first: a call inherits the depth of the object's newest event, which is now this alarm's.
      const recovery = this.#recover();
      if (this.#journal.sweepDueAt === END_OF_TIME) return recovery;
      const [hasRecovered, reading] = await Promise.all([recovery, this.#clock.refresh()]);
      if (reading === undefined) return false;
      const passed = witnessed(this.#journal, reading.earliest, firedAtMs);
      hasBacklog = sweep(this.#journal, passed, this.#host.tuning.cleanupRows);
      return hasRecovered && (hasBacklog || this.#journal.sweepDueAt > reading.earliest);
    };
    await this.#alarm.run(work, () => (hasBacklog ? BACKLOG_DELAY_MS : this.#nextAlarmMs(this.#alarm.retryMs)));
  }

  #accept(message: ShardMessage, slot: Slot, call: Call): void {
    if (!this.#clock.believes(stampOf(message))) {
      slot.answer(setback("clock", `the stamp ${stampOf(message)} is too far ahead of a shard's clock`));
      return;
    }
    switch (message.kind) {
      case "assign":
        if (message.config.epoch > (this.#journal.config?.epoch ?? 0)) {
          this.#journal.apply([{ kind: "config", config: message.config }]);
        }
        slot.answer({ kind: "done" });
        return;
      case "get":
      case "scan": {
        const { batchBytes, scanKeys } = this.#host.tuning;
        // A reply has a size limit too. Reads beyond it stay pending, and are asked for again.
        const serve = () => (call.bytes < batchBytes ? read(this.#journal, message, scanKeys) : undefined);
        this.#onlookers.push({ slot, serve });
        return;
      }
      case "commit":
      case "prepare":
      case "refuse":
        this.#queue.add(claimOf(message), slot);
        return;
      case "decide":
        this.#decide(message);
        slot.answer({ kind: "done" });
        return;
      case "withdraw":
        this.#onlookers.push({ slot, serve: () => this.#participant.withdraw(message) });
        this.#queue.rescreen(message.ticket.request);
        return;
    }
  }

  #decide(message: DecideMessage): void {
    this.#participant.decide(message);
    this.#queue.rescreen(message.attempt);
  }

  /** Serves whatever can now be served. Reads go first: a prepare that follows one cannot block it. */
  #advance(): void {
    const { shardQueue } = this.#host.tuning;
    const { votes } = this.#journal;
    for (const onlooker of this.#onlookers.splice(0)) {
      const { slot, blocker } = onlooker;
      if (!slot.isOpen) continue;
      this.#guard(slot, () => {
        const result = blocker !== undefined && votes.get(blocker.attempt) === blocker ? blocker : onlooker.serve();
        if (result === undefined) return;
        if ("kind" in result) return slot.answer(result);
        if (this.#onlookers.length >= shardQueue) {
          return slot.answer(setback("overloaded", `${shardQueue} reads are waiting at a shard`));
        }
        if (result !== blocker) slot.waitFor(lockedBy(result));
        onlooker.blocker = result;
        this.#onlookers.push(onlooker);
      });
    }
    this.#queue.advance((slot, step) => this.#guard(slot, step));
  }

  /** Keeps one message's failure, such as a write to a full disk, from failing the rest of its batch. */
  #guard(slot: Slot | undefined, step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#host.runtime.log("message_failed", { error: messageOf(error) });
      slot?.answer(setback("unreachable", `a shard failed: ${messageOf(error)}`));
    }
  }

  /** Asks for the decision on every vote. Returns whether they are all decided now. */
  async #recover(): Promise<boolean> {
    const { runtime, tuning } = this.#host;
    const votes = this.#journal.votes.all();
    const deadline = new Deadline(runtime, tuning.recoveryMs);
    await Promise.all(
      votes.map(async ({ attempt, coordinator, ticket }) => {
        const decision = await this.#courier.ask(coordinator, { kind: "inquire", attempt }, deadline);
        if (decision.kind === "setback" || decision.kind === "undecided") return;
        if (this.#journal.votes.get(attempt) === undefined) return;
        // A full disk may fail this, and clean-up, which would cure that, must still get its turn.
        this.#guard(undefined, () => {
          this.#decide({ kind: "decide", attempt, deadline: ticket.deadline, decision });
          runtime.log("vote_recovered", { attempt, id: ticket.id, decision: decision.kind });
          this.#advance();
        });
      }),
    );
    return votes.every(({ attempt }) => this.#journal.votes.get(attempt) === undefined);
  }

  #nextAlarmMs(retryMs: number): number | null {
    const sweepMs = sweepDelayMs(
      this.#journal,
      this.#clock.estimate,
      Math.max(retryMs, this.#host.tuning.cleanupGapMs),
    );
    return this.#journal.votes.count > 0 ? Math.min(retryMs, sweepMs ?? retryMs) : sweepMs;
  }
}

/** The stamp that a message would raise the floor to. A decision has none: it is never refused. */
function stampOf(message: ShardMessage): Timestamp {
  if ("ticket" in message) return message.kind === "withdraw" ? 0 : message.ticket.stamp;
  return "stamp" in message ? Math.max(message.stamp, message.at) : 0;
}
