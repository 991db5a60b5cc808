import type { Timestamp } from "../../../api/time.ts";
import { type Claimant, LockTable } from "../../commit/locks.ts";
import { DurableMap } from "../../host/durable-map.ts";
import type { Storage } from "../../host/host.ts";
import type { Slate } from "../../host/slate.ts";
import type { Lock, Ticket, YesVote } from "../../messages/commit.ts";
import type { Address } from "../../messages/common.ts";
import type { Mutation } from "./versions.ts";

/** A promise to commit if told to. It holds all that is needed to keep that promise after a crash. */
export type Vote = VoteHeader & VoteBody;

interface VoteHeader extends Claimant {
  readonly ticket: Ticket;
  readonly coordinator: Address;
  readonly groupEpoch?: number | undefined;
  readonly isAnchor: boolean;
  /** The user's own objects that were asked to vote too. */
  readonly objects?: readonly Address[] | undefined;
  readonly answer: YesVote;
}

/**
 * A commit's mutations, or the members of a round that the shard has voted yes for. A round has no `mutations` at all.
 * The first release then fails on its decision and keeps the vote, where it would apply an empty list and drop it.
 */
export type VoteBody = { readonly mutations: readonly Mutation[] } | { readonly members: readonly VotedCommit[] };

/** One commit's part of a vote. */
export interface VotedCommit extends Pick<Vote, "ticket" | "isAnchor"> {
  readonly mutations: readonly Mutation[];
  /** For a member of a round: its place there, and the shared keys that it adds to, each with the slot of its last add. */
  readonly index?: number;
  readonly sharedSlots?: readonly (readonly [key: string, slot: number])[];
}

export function commitsOf(vote: Vote): readonly VotedCommit[] {
  return "members" in vote ? vote.members : [vote];
}

/** The undecided votes, and so the locks that survive a restart. */
export class Votes {
  readonly #held: DurableMap<Vote>;
  readonly #locks = new LockTable<Vote>();

  constructor(storage: Storage, slate: Slate) {
    this.#held = new DurableMap(storage, slate, "votes");
    for (const vote of this.#held.values()) this.#locks.add(vote);
  }

  get count(): number {
    return this.#held.size;
  }

  get bytes(): number {
    return this.#held.bytes;
  }

  get(attempt: string): Vote | undefined {
    return this.#held.get(attempt);
  }

  all(): Vote[] {
    return this.#held.values();
  }

  /**
   * The first vote that `matters` among those in conflict with taking `wanted` at time `at`.
   *
   * Shared locks conflict too, once a key that the vote took to be live has expired. The expiry is a delete,
   * the vote may still commit before it, and whoever saw the key gone would have overtaken that commit.
   */
  blocker(wanted: readonly Lock[], at: Timestamp, matters: (vote: Vote) => boolean): Vote | undefined {
    return this.#locks.find(wanted, (vote, exclusive) => (exclusive || vote.answer.validBefore <= at) && matters(vote));
  }

  hold(vote: Vote): void {
    this.#held.set(vote.attempt, vote);
    this.#locks.add(vote);
  }

  release(attempt: string): void {
    const vote = this.#held.get(attempt);
    if (vote === undefined) return;
    this.#held.delete(attempt);
    this.#locks.remove(vote);
  }
}
