import { assert } from "../model/assert.ts";
import { quote } from "../model/errors.ts";
import { LIMITS, type Tuning } from "../model/limits.ts";
import {
  type Answer,
  type CommitMessage,
  type DecideMessage,
  type PrepareMessage,
  type RefuseMessage,
  type Settled,
  setback,
  type Ticket,
  type WithdrawMessage,
  type YesVote,
} from "../model/messages.ts";
import type { Outcome, Work } from "../model/requests.ts";
import { micros, type Timestamp } from "../model/time.ts";
import type { ObjectClock } from "../time/object-clock.ts";
import { evaluate } from "./evaluate.ts";
import type { Journal, JournalRecord } from "./journal.ts";
import { type Claimant, locksFor } from "./locks.ts";
import type { Vote } from "./votes.ts";

/** The messages that need locks. */
export type ClaimMessage = CommitMessage | PrepareMessage | RefuseMessage;

export interface Claim extends Claimant {
  readonly message: ClaimMessage;
  readonly work: Work;
  readonly isAnchor: boolean;
  readonly holdsNothing: boolean;
}

const NO_WORK: Work = { checks: [], writes: [] };

export function claimOf(message: ClaimMessage): Claim {
  const { ticket } = message;
  const work = message.kind === "refuse" ? NO_WORK : message.work;
  const { attempt, isAnchor, holdsNothing } =
    message.kind === "prepare" ? message : { attempt: ticket.request, isAnchor: true, holdsNothing: true };
  return { message, ticket, attempt, work, isAnchor, holdsNothing, locks: locksFor(work, isAnchor ? ticket : null) };
}

/** A shard's side of a commit. Every method is synchronous, so nothing comes between a check and the write that relies on it. */
export class Participant {
  readonly #journal: Journal;
  readonly #tuning: Tuning;
  readonly #clock: ObjectClock;

  constructor(journal: Journal, tuning: Tuning, clock: ObjectClock) {
    this.#clock = clock;
    this.#journal = journal;
    this.#tuning = tuning;
  }

  /** The timestamp that a claim would get now. Being above the floor, it is above every version too. */
  timestampFor({ message }: Claim): Timestamp {
    return Math.max(message.ticket.stamp, this.#journal.floor, message.kind === "prepare" ? message.after : 0) + 1;
  }

  /** The answer to a claim that needs no locks after all: a repeat, or one that comes too late or to the wrong place. */
  screen(claim: Claim): Answer<ClaimMessage> | undefined {
    const { ticket, attempt, work, isAnchor } = claim;
    const journal = this.#journal;
    const vote = journal.votes.get(attempt);
    if (vote !== undefined) return vote.answer;

    const touched = [...work.checks, ...work.writes, ...(isAnchor ? [{ key: ticket.anchor }] : [])];
    if (!touched.every((item) => journal.owns(item)))
      return setback("wrong_shard", "the shard does not own these keys");

    const replay = isAnchor ? this.#replay(ticket) : undefined;
    if (replay !== undefined) return replay;

    if (ticket.deadline <= journal.horizon || ticket.deadline < this.timestampFor(claim)) {
      return setback("too_late", "the commit reached a shard after its deadline, or a clock is wrong");
    }
    const isWithdrawn = isAnchor && attempt !== ticket.request && journal.memos.isFinished(ticket.request);
    if (isWithdrawn || journal.memos.isFinished(attempt)) return setback("too_late", "the commit was given up");
    return undefined;
  }

  /** Carries out a claim that has passed `screen` and whose locks are free. */
  execute(claim: Claim): Answer<ClaimMessage> {
    const { message, ticket, work } = claim;
    if (message.kind === "refuse") {
      return this.#settle(ticket, { kind: "refused", at: message.at, refusal: message.refusal }, [], 0);
    }
    const at = this.timestampFor(claim);
    const effect = evaluate(this.#journal, work, ticket.stamp, at);

    if (message.kind === "commit") {
      if ("code" in effect) return this.#settle(ticket, { kind: "refused", at, refusal: effect }, [], at);
      const write: JournalRecord = { kind: "write", version: at, mutations: effect.mutations };
      return this.#settle(ticket, { kind: "committed", at, sums: effect.sums }, [write], at);
    }

    // A no is a read, and like any read it raises the floor: what it found expired must stay expired.
    const rise = { to: at, stamp: ticket.stamp };
    if ("code" in effect) {
      this.#journal.apply([], rise);
      return { kind: "no", at, refusal: effect };
    }
    const { votes } = this.#journal;
    if (votes.count >= this.#tuning.shardQueue || votes.bytes >= this.#tuning.shardQueueBytes) {
      return setback("overloaded", `a shard has ${votes.count} undecided transactions`);
    }
    const { mutations, validBefore, sums, removed } = effect;
    const { attempt, coordinator, isAnchor } = message;
    const answer: YesVote = { kind: "yes", preparedAt: at, validBefore, sums, removed };
    const vote: Vote = { ticket, attempt, coordinator, isAnchor, locks: claim.locks, mutations, answer };
    this.#journal.apply([{ kind: "vote", vote }], rise);
    return answer;
  }

  /** Phase two. It is never refused, however late it comes. */
  decide({ attempt, deadline, decision }: DecideMessage): void {
    const vote = this.#journal.votes.get(attempt);
    const finish: JournalRecord = { kind: "finish", name: attempt, deadline };
    if (vote === undefined) {
      // This turns away a prepare that is still on its way. And if this instance has been replaced, the vote
      // may be with its successor: the write then fails, where a bare "done" would let the coordinator forget.
      if (!this.#journal.memos.isFinished(attempt)) this.#journal.apply([finish]);
    } else if (decision.kind === "abort") {
      this.#journal.apply([finish]);
    } else {
      const { version, sums } = decision;
      const { ticket, mutations, answer } = vote;
      assert(
        answer.preparedAt <= version && version < answer.validBefore,
        "a commit timestamp is one that the vote allows",
      );
      // The vote goes first, so that on a full disk its pages make room for the write.
      const records: JournalRecord[] = [finish, { kind: "write", version, mutations }];
      if (vote.isAnchor) records.push(this.#receipt(ticket, { kind: "committed", at: version, sums }));
      // A shard that was only read raises its floor too, or a later write could slip in under the commit that read it.
      this.#journal.apply(records, { to: version, stamp: ticket.stamp });
    }
  }

  /**
   * Bars a request for good. Every attempt at it needs this shard's vote, so once none is held and there
   * is no receipt, it has not applied and never will. Returns the vote to wait for if one is held.
   */
  withdraw({ ticket }: WithdrawMessage): Answer<WithdrawMessage> | Vote {
    const journal = this.#journal;
    if (!journal.owns({ key: ticket.anchor })) return setback("wrong_shard", "the shard does not own the anchor");
    const replay = this.#replay(ticket);
    if (replay !== undefined) return replay;
    if (ticket.deadline <= journal.horizon) return setback("too_late", "a receipt could have been swept away");
    if (!journal.memos.isFinished(ticket.request)) {
      journal.apply([{ kind: "finish", name: ticket.request, deadline: ticket.deadline }]);
    }
    const isOwn = (vote: Vote): boolean => vote.ticket.request === ticket.request;
    return journal.votes.blocker(locksFor(NO_WORK, ticket), 0, isOwn) ?? { kind: "done" };
  }

  #settle(ticket: Ticket, outcome: Outcome, records: JournalRecord[], floor: Timestamp): Settled {
    this.#journal.apply([...records, this.#receipt(ticket, outcome)], { to: floor, stamp: ticket.stamp });
    return { kind: "settled", outcome };
  }

  #receipt({ id, anchor, fingerprint, deadline }: Ticket, outcome: Outcome): JournalRecord {
    // Counted from the deadline alone, a stamp from a slow clock would make a receipt that is already due to go.
    const keepUntil = Math.max(deadline, this.#journal.floor, this.#clock.estimate) + micros(LIMITS.receiptMs);
    return { kind: "receipt", receipt: { id, anchor, fingerprint, outcome, keepUntil } };
  }

  #replay(ticket: Ticket): Settled | undefined {
    const receipt = this.#journal.memos.receipt(ticket);
    if (receipt === undefined) return undefined;
    if (receipt.keepUntil < ticket.deadline) {
      // A delayed copy of this request must find the receipt too, for as long as the horizon would let it in.
      this.#journal.apply([{ kind: "receipt", receipt: { ...receipt, keepUntil: ticket.deadline } }]);
    }
    if (receipt.fingerprint === ticket.fingerprint) return { kind: "settled", outcome: receipt.outcome };
    const message = `the id ${quote(ticket.id)} was already used for a commit with other checks or writes`;
    return {
      kind: "settled",
      outcome: { kind: "refused", at: receipt.outcome.at, refusal: { code: "id_reused", message } },
    };
  }
}
