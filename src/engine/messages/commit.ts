/** Locks, commits and their recovery: between gateways, coordinators and shards. */

import type { Span } from "../../api/keys.ts";
import type { ObjectView } from "../../api/objects.ts";
import type { Outcome, Refusal, Sums, Work } from "../../api/requests.ts";
import type { Timestamp } from "../../api/time.ts";
import type { Owner, Protocol, TraceStep } from "../../api/wire.ts";
import type { Address, Done, Setback } from "./common.ts";
import type { Found } from "./read.ts";

export type Lock =
  | { readonly key: string; readonly exclusive: boolean }
  | { readonly span: Span; readonly exclusive: boolean }
  /** A commit's id, which keeps two copies of the commit from both applying. */
  | { readonly receipt: string; readonly exclusive: true };

/** Identifies a commit in every message about it. */
export interface Ticket {
  /** The caller's id. It is the same in a resend. */
  readonly id: string;
  /** The key whose shard keeps the receipt. */
  readonly anchor: string;
  /** A digest of the checks and writes, which tells a resend from a reused id. */
  readonly fingerprint: string;
  /** One gateway's handling of the commit. It is new in a resend. */
  readonly request: string;
  /** The commit timestamp is above this. Without an `owner`, it is also the commit's age in lock conflicts. */
  readonly stamp: Timestamp;
  /** No shard validates the commit at a later timestamp than this. */
  readonly deadline: Timestamp;
  /** The pessimistic transaction that the commit ends. */
  readonly owner?: Owner | undefined;
}

/** One shard's share of a commit, or that of a user's own object. */
export interface Part {
  readonly shard: Address;
  readonly work: Work;
  readonly isAnchor: boolean;
  /** For an object, whose `work` is empty: the version that it must still have, and the writes that it is to apply. */
  readonly view?: ObjectView | undefined;
  /** For a round, whose own `work` is empty. */
  readonly round?: RoundPart | undefined;
}

/** One shard's share of a round: of several commits that are voted on and decided together. */
export interface RoundPart {
  /** The keys that several members add to. The shard reports their values, and the coordinator does the adding. */
  readonly sharedKeys: readonly string[];
  readonly members: readonly MemberPart[];
}

export interface MemberPart {
  /** Its place in the whole round, and so in the decision's `outcomes`. */
  readonly index: number;
  readonly ticket: Ticket;
  readonly work: Work;
  readonly isAnchor: boolean;
}

export interface Commit {
  readonly kind: "commit";
  /** For a round, the last of its timestamps. */
  readonly version: Timestamp;
  readonly sums: Sums;
  /** For a round: how each member ended, or null for one that has left it. */
  readonly outcomes?: readonly (Outcome | null)[];
}

export type Decision = Commit | { readonly kind: "abort" };

/** A decision that is final once a majority of the sites has accepted it under this ballot. */
export interface Proposal {
  readonly ballot: number;
  readonly decision: Decision;
}

export interface LockMessage {
  readonly kind: "lock";
  readonly request: string;
  readonly owner: Owner;
  readonly locks: readonly Exclude<Lock, { receipt: string }>[];
  /** Asks for the keys' entries with the locks, at `stamp` or at their last change. A shard is free to leave them out. */
  readonly read?: { readonly stamp: Timestamp; readonly maxBytes: number } | undefined;
}

export type LeaseMessage =
  { readonly kind: "renew"; readonly owner: Owner } | { readonly kind: "release"; readonly id: string };

/** The whole of a commit that touches one shard. */
export interface CommitMessage {
  readonly kind: "commit";
  readonly ticket: Ticket;
  readonly work: Work;
}

export interface PrepareMessage {
  readonly kind: "prepare";
  readonly ticket: Ticket;
  readonly work: Work;
  readonly isAnchor: boolean;
  readonly round?: RoundPart | undefined;
  /** Names one attempt at voting, and is never used again. */
  readonly attempt: string;
  readonly coordinator: Address;
  /** That of the layout which named the coordinator. */
  readonly groupEpoch?: number | undefined;
  /** The prepare timestamp must be above this. */
  readonly after: Timestamp;
  /** The attempt has no vote anywhere, so it may wait for anybody. */
  readonly holdsNothing: boolean;
  /** For 3PC: the coordinator and the shards, and the receiver's place among them. An object has none, and gets -1. */
  readonly quorum?: { readonly sites: readonly Address[]; readonly seat: number } | undefined;
  /** To an object: its part, and what to call it in a refusal. */
  readonly view?: (ObjectView & { readonly label: string }) | undefined;
  /** To the anchor's shard, and under 3PC to all: the objects that vote too, and have to hear the outcome. */
  readonly objects?: readonly Address[] | undefined;
}

/** Asks the anchor's shard to make another shard's refusal final. */
export interface RefuseMessage {
  readonly kind: "refuse";
  readonly ticket: Ticket;
  readonly at: Timestamp;
  readonly refusal: Refusal;
}

export interface DecideMessage {
  readonly kind: "decide";
  readonly attempt: string;
  readonly deadline: Timestamp;
  readonly decision: Decision;
}

/** Asks a site to refuse lower ballots from now on, and to say what it has accepted. */
export interface PollMessage {
  readonly kind: "poll";
  readonly attempt: string;
  readonly deadline: Timestamp;
  readonly ballot: number;
}

export interface AcceptMessage extends Proposal {
  readonly kind: "accept";
  readonly attempt: string;
  readonly deadline: Timestamp;
}

/** What shards and coordinators both take. `forget` says that every site has heard of a commit. */
export type SiteMessage =
  DecideMessage | PollMessage | AcceptMessage | { readonly kind: "forget"; readonly attempt: string };

/** Asks the anchor's shard to make sure that no copy of a request ever applies, unless one has. */
export interface WithdrawMessage {
  readonly kind: "withdraw";
  readonly ticket: Ticket;
}

export interface RunMessage {
  readonly kind: "run";
  readonly ticket: Ticket;
  readonly parts: readonly Part[];
  readonly protocol: Protocol;
  /** Where shards are to ask for the decision: the receiver's own address. */
  readonly coordinator: Address;
  /** A duration, since an object's clock cannot be trusted to meet a deadline. */
  readonly timeoutMs: number;
  readonly isTraced?: boolean | undefined;
  readonly groupEpoch?: number | undefined;
}

export interface InquireMessage {
  readonly kind: "inquire";
  readonly attempt: string;
}

export interface Settled {
  readonly kind: "settled";
  readonly outcome: Outcome;
  /** From a coordinator that was asked for it, in its own time. */
  readonly trace?: readonly TraceStep[];
  /** From a coordinator: a key that this commit and others add to. The next ones should all come to that key's coordinator. */
  readonly contendedKey?: string;
  /** From a coordinator: every object in the commit has applied it. */
  readonly isApplied?: true;
}

export interface YesVote {
  readonly kind: "yes";
  readonly preparedAt: Timestamp;
  /** The first expiry of a key that the vote took to be live. It is void for any version from there on. */
  readonly validBefore: Timestamp;
  readonly sums: Sums;
  /** How many keys its `deleteRange`s remove. */
  readonly removed: number;
  /** For a round: the vote on each of the part's members. Their sums for a shared key are the value before the round. */
  readonly members?: readonly MemberVote[];
}

export type MemberVote = YesVote | NoVote | Conflict | Settled | Setback;

export interface NoVote {
  readonly kind: "no";
  readonly at: Timestamp;
  readonly refusal: Refusal;
}

/** The attempt met an older transaction's lock, or was called off, and another should be made. */
export interface Conflict {
  readonly kind: "conflict";
}

type BallotAnswer =
  | { readonly kind: "agreed"; readonly accepted: Proposal | null }
  | { readonly kind: "outbid"; readonly ballot: number }
  | Decision;

export interface CommitAnswers {
  /** With a time at or after the last change under the locks. */
  lock: { readonly kind: "locked"; readonly changedAt: Timestamp; readonly found?: Found | undefined };
  renew: Done;
  release: Done;
  commit: Settled;
  prepare: YesVote | NoVote | Conflict | Settled;
  refuse: Settled;
  decide: Done;
  poll: BallotAnswer;
  accept: BallotAnswer;
  forget: Done;
  withdraw: Done | Settled;
  run: Settled;
  /** `undecided`: it is working on it. `in_doubt`: it has proposed to commit, and does not know what came of that. */
  inquire: Decision | { readonly kind: "undecided" } | { readonly kind: "in_doubt" };
}
