import { assert } from "../../api/assert.ts";
import { messageOf } from "../../api/errors.ts";
import { objectChanged } from "../../api/objects.ts";
import type { Owner } from "../../api/wire.ts";
import { Deadline } from "../../runtime/deadline.ts";
import { compareAge, compareOwners, ownerOf } from "../commit/locks.ts";
import { answerWithin } from "../host/parking.ts";
import type { PrepareMessage } from "../messages/commit.ts";
import { type Done, type Rejected, type Setback, setback } from "../messages/common.ts";
import type { CallMessage, CheckMessage, SettleMessage } from "../messages/objects.ts";
import { type Answer, type Batch, checkProtocolVersion, type ObjectMessage, type Reply } from "../messages/protocol.ts";
import type { Report, Unfinished } from "../messages/report.ts";
import { Gate } from "./gate.ts";
import { Lease } from "./lease.ts";
import type { ObjectStore, ObjectVote, ParticipantHost } from "./store.ts";
import { Voter, yesAt } from "./voter.ts";

const DONE: Done = { kind: "done" };

const BARRED: Rejected = {
  kind: "rejected",
  refusal: {
    code: "check_failed",
    message:
      "the transaction has twice kept an ordinary call waiting too long; does its callback call the object without tx.object?",
  },
};

/** Whoever takes nothing goes before those who do. */
const NOBODY: Owner = { id: "", age: 0 };

/** A message that may have to wait. It lasts as long as its call, since its age gives it the same place in the next. */
interface Waiter {
  readonly message: CallMessage | CheckMessage | SettleMessage | PrepareMessage;
  readonly owner: Owner;
  answer?: Answer;
  deliver?: (answer: Answer) => void;
  /** For a prepare: how much longer it will wait for ordinary calls that are under way. */
  grace?: Deadline;
}

/**
 * A user's own object in transactions. The whole object is one lock, which a vote or a lease holds, and this class says
 * whose turn it is. Transactions meet by a shard's rules: wait-die for those with votes, and wound-wait for the rest.
 * The ordinary calls that waited for one transaction go before the next.
 */
export class ObjectParticipant<Write> {
  readonly gate: Gate;
  readonly voter: Voter<Write>;
  readonly #host: ParticipantHost;
  readonly #store: ObjectStore<Write>;
  readonly #lease: Lease;
  readonly #waiters = new Set<Waiter>();
  /** The object has been free at some moment since the gate last let calls in. */
  #hasBeenFree = false;
  #cancelGrace: (() => void) | undefined;

  constructor(host: ParticipantHost, store: ObjectStore<Write>) {
    this.#host = host;
    this.#store = store;
    const onChange = (): void => this.#advance();
    this.gate = new Gate(host, { onChange, onImpatient: () => this.#lease.revoke() });
    this.voter = new Voter(host, store, { onChange, onReleased: (...end) => this.#onReleased(...end) });
    this.#lease = new Lease(host.runtime, () => {
      this.#hasBeenFree = true;
      void Promise.resolve().then(onChange);
    });
    if (store.vote !== undefined) this.gate.shut();
  }

  async exchange(batch: Batch<ObjectMessage>): Promise<Reply> {
    checkProtocolVersion(batch);
    const accepted = batch.messages.map((message) => this.#guard(() => this.#accept(message)));
    this.#advance();
    const answers = accepted.map((item) => ("message" in item ? (item.answer ?? answerOf(item)) : item));
    const detail = "the object is held by another transaction";
    const reply = { answers: await answerWithin(this.#host.runtime, batch.parkMs, answers, detail) };
    const abandoned = accepted.filter((item) => "message" in item && this.#waiters.delete(item));
    if (abandoned.length > 0) this.#advance();
    return reply;
  }

  #accept(message: ObjectMessage): Answer | Promise<Answer> | Waiter {
    switch (message.kind) {
      case "decide": {
        const isDone = this.voter.decide(message.attempt, message.decision);
        const answer = (isDone: boolean): Answer => (isDone ? DONE : setback("unreachable", "it cannot tell the time"));
        return isDone instanceof Promise ? isDone.then(answer, (error) => this.#failed(error)) : answer(isDone);
      }
      case "confirm":
        return this.voter.confirm(message.version) ? DONE : { kind: "changed" };
      case "renew":
        if (this.#lease.holder?.id === message.owner.id) this.#lease.grant(message.owner);
        return DONE;
      case "release":
        this.voter.finish(message.id);
        if (this.#lease.holder?.id === message.id) this.#lease.end();
        return DONE;
      case "report":
        return this.#report();
      default: {
        if (this.#waiters.size >= this.#host.tuning.objectQueue)
          return setback("overloaded", `${this.#waiters.size} transactions are waiting for an object`);
        const owner = message.kind === "prepare" ? ownerOf(message.ticket) : "owner" in message && message.owner;
        const waiter: Waiter = { message, owner: owner || NOBODY };
        this.#waiters.add(waiter);
        return waiter;
      }
    }
  }

  /** Serves whoever can be served, oldest first, and then sets the gate. */
  #advance(): void {
    const { gate } = this;
    const store = this.#store;
    // Its gate has been shut from the start, and stays so.
    if (store.isEnding) return;
    if (this.#hasBeenFree && store.vote === undefined && this.#lease.holder === undefined) gate.admit();
    this.#hasBeenFree = false;
    this.#cancelGrace?.();
    this.#cancelGrace = undefined;

    let isBehind = false;
    for (const waiter of [...this.#waiters].sort((a, b) => compareOwners(a.owner, b.owner))) {
      const answer = this.#guard(() => this.#serve(waiter, isBehind));
      isBehind ||= answer === undefined && waiter.owner !== NOBODY;
      if (answer === undefined) continue;
      this.#waiters.delete(waiter);
      waiter.answer = answer;
      waiter.deliver?.(answer);
    }
    if (isBehind || store.vote !== undefined || this.#lease.holder !== undefined) gate.shut();
    else gate.open();
    if (this.#waiters.size + gate.waiting > 0) this.voter.noteWaiter();
  }

  /** Undefined if it has to go on waiting. `isBehind` says that an older transaction does. */
  #serve(waiter: Waiter, isBehind: boolean): Answer | undefined {
    const { message } = waiter;
    const { vote } = this.#store;
    switch (message.kind) {
      case "prepare":
        return this.#prepare(waiter, message, isBehind);
      case "call":
        return this.#call(message, isBehind);
      case "settle":
        return vote?.id === message.id ? undefined : DONE;
      case "check":
        if (message.version !== this.voter.version) return { kind: "changed" };
        // The vote's commit may already show at whatever the transaction has read since.
        if (vote !== undefined) return undefined;
        this.voter.noteRead(message.readAt);
        return DONE;
    }
  }

  #call(message: CallMessage, isBehind: boolean): Answer | undefined {
    const { owner } = message;
    if (this.#store.vote !== undefined || this.gate.isAdmitting) return undefined;
    if (owner !== undefined) {
      if (this.voter.isFinished(owner.id)) return setback("too_late", "the transaction is over");
      if (this.#lease.isBarred(owner)) return BARRED;
      if (isBehind || this.#lease.blocks(owner)) return undefined;
      this.#lease.grant(owner);
    }
    return this.voter.call(message);
  }

  #prepare(waiter: Waiter, message: PrepareMessage, isBehind: boolean): Answer | undefined {
    const { owner } = waiter;
    const { attempt, view, holdsNothing } = message;
    const { vote } = this.#store;
    assert(view !== undefined, "an object's prepare says what its transaction saw");
    if (vote?.attempt === attempt) return yesAt(vote.preparedAt);
    if (this.voter.isFinished(attempt)) return { kind: "conflict" };
    if (!this.voter.isCurrent(view))
      return { kind: "no", at: this.voter.timestampFor(message), refusal: objectChanged(view.label) };

    if (isBehind || this.#lease.blocks(owner) || (vote !== undefined && compareAge(vote, { owner, attempt }) < 0))
      return holdsNothing ? undefined : { kind: "conflict" };
    if (vote !== undefined || this.gate.isAdmitting || this.#mustAwaitCalls(waiter)) return undefined;
    const answer = this.voter.vote(message);
    if (answer.kind === "yes" && this.#lease.holder?.id !== owner.id) this.#lease.end();
    return answer;
  }

  /** A call that is under way fails if it touches storage during a vote. But it may be waiting for this very commit. */
  #mustAwaitCalls(waiter: Waiter): boolean {
    const { runtime, tuning } = this.#host;
    const { graceMs } = this.gate;
    if (graceMs === 0) return false;
    waiter.grace ??= new Deadline(runtime, tuning.objectGraceMs);
    const waitMs = Math.min(graceMs, waiter.grace.remainingMs);
    if (waitMs > 0) this.#cancelGrace = runtime.setTimer(waitMs, () => this.#advance());
    return waitMs > 0;
  }

  #onReleased({ owner }: ObjectVote<unknown>, hasCommitted: boolean): void {
    this.#hasBeenFree = true;
    // A lease lasts through a failed attempt, so that the next finds the object as it left it.
    if (hasCommitted && this.#lease.holder?.id === owner.id) this.#lease.end();
  }

  #report(): Report {
    const { vote } = this.#store;
    const { holder } = this.#lease;
    const unfinished: Unfinished[] = [];
    if (vote !== undefined) {
      const waitingFor = `the decision of ${vote.coordinator.name}, with ${this.gate.waiting} calls behind it`;
      unfinished.push({
        id: vote.id,
        since: vote.stamp,
        protocol: vote.shards ? "3pc" : "2pc",
        phase: "prepared",
        waitingFor,
      });
    } else if (holder !== undefined) {
      unfinished.push({ id: holder.id, since: holder.age, protocol: null, phase: "reading", waitingFor: "its client" });
    }
    return { kind: "report", unfinished, unfinishedCount: unfinished.length, hotKeys: [], counts: {} };
  }

  /** Keeps one message's failure, such as a write to a full disk, from failing the others. */
  #guard<T>(step: () => T): T | Setback {
    try {
      return step();
    } catch (error) {
      return this.#failed(error);
    }
  }

  #failed(error: unknown): Setback {
    this.#host.runtime.log("message_failed", { error: messageOf(error) });
    return setback("unreachable", `an object failed: ${messageOf(error)}`);
  }
}

function answerOf(waiter: Waiter): Promise<Answer> {
  return new Promise((resolve) => {
    waiter.deliver = resolve;
  });
}
