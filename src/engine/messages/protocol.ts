/**
 * What the gateway and the objects say to each other. Any message may arrive late, twice or never, so
 * each is safe to repeat. Old and new code meet during a deploy: add fields, and never change one.
 */

import type { Span } from "../../api/keys.ts";
import type { Condition, Outcome, Refusal, ScanRequest, Sums, Work } from "../../api/requests.ts";
import type { Timestamp } from "../../api/time.ts";
import type { StoredEntry, Value } from "../../api/values.ts";
import type { Jurisdiction, Owner, Protocol, Region, TraceStep } from "../../api/wire.ts";
import type { Lock } from "../commit/locks.ts";
import type { GroupAnswers, GroupMessage, Located } from "./group.ts";
import type { CloseMessage, DirectoryMessage, PlacementAnswers, PlacementMessage } from "./placement.ts";
import type { FlushMessage, Position, ReplicaMessage } from "./replica.ts";
import type { Report } from "./report.ts";

/** The highest protocol version that this code speaks. */
export const PROTOCOL_VERSION = 2;

/**
 * The lowest protocol version that has all of these messages. An object answers `done` to a kind that it does not
 * know and ignores a field, so the version has to stop it. And it must stop nothing else, or a deploy would be an outage.
 */
export function protocolVersionOf(messages: readonly Message[]): number {
  return messages.some(({ kind }) => kind === "changesAt") ? 2 : 1;
}

export interface Address {
  readonly role: "shard" | "replica" | "coordinator" | "directory";
  readonly name: string;
  readonly region: Region | null;
  readonly jurisdiction?: Jurisdiction | undefined;
  /** If it is or may be a group: where its other members are meant to be. */
  readonly members?: readonly Region[] | undefined;
  /** If it was born a group: its first other members. They are the same in every address of it. */
  readonly founders?: readonly Region[] | undefined;
}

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

/** One shard's share of a commit. */
export interface Part {
  readonly shard: Address;
  readonly work: Work;
  readonly isAnchor: boolean;
}

export interface Commit {
  readonly kind: "commit";
  readonly version: Timestamp;
  readonly sums: Sums;
}

export type Decision = Commit | { readonly kind: "abort" };

/** A decision that is final once a majority of the sites has accepted it under this ballot. */
export interface Proposal {
  readonly ballot: number;
  readonly decision: Decision;
}

interface SnapshotRead {
  readonly stamp: Timestamp;
  readonly at: Timestamp;
  readonly maxBytes: number;
  /** To a replica: read at the safe time, which `at` is only a lower bound on. */
  readonly isFloating?: boolean;
  /** To a shard: a replica could not serve this, and should be brought up to it. */
  readonly isForReplicas?: boolean;
  /** To a member of a shard's group: serve it as a replica would, whether or not you lead. */
  readonly isForMember?: boolean;
  /** A strong read in a chain. The leader is to put its floor ahead of time, so that the members can serve the next ones. */
  readonly isAhead?: boolean;
}

export interface GetMessage extends SnapshotRead {
  readonly kind: "get";
  readonly keys: readonly string[];
}

export interface ScanMessage extends SnapshotRead, ScanRequest {
  readonly kind: "scan";
}

/** Asks whether some checks hold in a snapshot. */
export interface RecheckMessage extends Omit<SnapshotRead, "maxBytes"> {
  readonly kind: "recheck";
  readonly checks: readonly Condition[];
}

interface Watching {
  readonly watch: string;
  readonly span: Span;
  readonly after: Timestamp;
  readonly stamp: Timestamp;
}

export interface AwaitMessage extends Watching {
  readonly kind: "await";
  readonly waitMs: number;
}

export interface ChangesMessage extends Watching, SnapshotRead {
  readonly kind: "changes";
  /** It asks for one version, which has to be given whatever its size. */
  readonly isAlone: boolean;
}

/** Asks for the writes, or else the expiries, at the one version `at`, in key order. It gives at least one if there is any. */
export interface ChangesAtMessage extends Watching, SnapshotRead {
  readonly kind: "changesAt";
  readonly of: "writes" | "expiries";
}

export interface LockMessage {
  readonly kind: "lock";
  readonly request: string;
  readonly owner: Owner;
  readonly locks: readonly Exclude<Lock, { receipt: string }>[];
}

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
  /** One round of voting. It is never used again. */
  readonly attempt: string;
  readonly coordinator: Address;
  /** That of the layout which named the coordinator. */
  readonly groupEpoch?: number | undefined;
  /** The prepare timestamp must be above this. */
  readonly after: Timestamp;
  /** The attempt has no vote anywhere, so it may wait for anybody. */
  readonly holdsNothing: boolean;
  /** For 3PC: the coordinator and the shards, and the receiver's place among them. */
  readonly quorum?: { readonly sites: readonly Address[]; readonly seat: number } | undefined;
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

export type ShardMessage =
  | PlacementMessage
  | FlushMessage
  | AwaitMessage
  | ChangesMessage
  | ChangesAtMessage
  | GetMessage
  | ScanMessage
  | RecheckMessage
  | LockMessage
  | { readonly kind: "renew"; readonly owner: Owner }
  | { readonly kind: "release"; readonly id: string }
  | CommitMessage
  | PrepareMessage
  | RefuseMessage
  | SiteMessage
  | WithdrawMessage
  | { readonly kind: "report" };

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

export type CoordinatorMessage = RunMessage | InquireMessage | SiteMessage | CloseMessage | { readonly kind: "report" };

export type Message = ShardMessage | ReplicaMessage | CoordinatorMessage | DirectoryMessage | GroupMessage;

/** Not yet: ask again. A message that waits for a lock keeps its place meanwhile. */
export interface Pending {
  readonly kind: "pending";
  readonly detail: string;
}

/** The message was not served. That says nothing of what another copy of it did. */
export interface Setback {
  readonly kind: "setback";
  readonly cause: "unreachable" | "overloaded" | "wrong_shard" | "clock" | "too_late" | "unsupported";
  readonly detail: string;
  /** From the asker's own courier: no copy of the message ever left. */
  readonly isUnsent?: boolean;
}

export function setback(cause: Setback["cause"], detail: string): Setback {
  return { kind: "setback", cause, detail };
}

export interface Done {
  readonly kind: "done";
}

export interface Settled {
  readonly kind: "settled";
  readonly outcome: Outcome;
  /** From a coordinator that was asked for it, in its own time. */
  readonly trace?: readonly TraceStep[];
}

export interface Rejected {
  readonly kind: "rejected";
  readonly refusal: Refusal;
}

interface SnapshotAnswer {
  readonly bytes: number;
  /** The newest change that the answer shows, be it a write, a delete or an expiry. */
  readonly revealed: Timestamp;
  /** From a replica: its safe time. */
  readonly safeAt?: Timestamp;
  /** From a member of a chain: its safe time is nearly up, and the reader is to ask the leader for more. */
  readonly isRunningShort?: boolean;
}

export interface Found extends SnapshotAnswer {
  readonly kind: "found";
  /** For as many of the keys, from the first, as fit. */
  readonly entries: readonly (StoredEntry | null)[];
  /** The size of the first entry that did not fit, or 0. */
  readonly nextBytes: number;
}

export interface Scanned extends SnapshotAnswer {
  readonly kind: "scanned";
  readonly entries: readonly StoredEntry[];
  /** What stopped the scan. After `limit` and `bytes` there is certainly a live key in `rest`. */
  readonly stop: "end" | "limit" | "bytes" | "effort";
  readonly rest: Span;
}

export interface YesVote {
  readonly kind: "yes";
  readonly preparedAt: Timestamp;
  /** The first expiry of a key that the vote took to be live. It is void for any version from there on. */
  readonly validBefore: Timestamp;
  readonly sums: Sums;
  /** How many keys its `deleteRange`s remove. */
  readonly removed: number;
}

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

export interface Change {
  readonly version: Timestamp;
  readonly key: string;
  /** Null for a delete or an expiry. */
  readonly value: Value | null;
  readonly expiresAt: Timestamp | null;
}

interface Answers extends PlacementAnswers, GroupAnswers {
  /** `stirred`: it is worth asking for the changes, up to `at` at least. */
  await: Done | { readonly kind: "stirred"; readonly at: Timestamp } | Rejected;
  changes:
    | {
        readonly kind: "changed";
        readonly changes: readonly Change[];
        readonly through: Timestamp;
        readonly bytes: number;
        /** The version after `through` did not fit, and can be had with `changesAt`. Release 1 gives it only with `isAlone`. */
        readonly hasParts?: boolean;
      }
    | Rejected;
  /** `next` is the key of the first change that did not fit. */
  changesAt:
    | {
        readonly kind: "part";
        readonly changes: readonly Change[];
        readonly next: string | null;
        readonly bytes: number;
      }
    | Rejected;
  feed: Position;
  restart: Position;
  flush: Done;
  get: Found | Rejected;
  scan: Scanned | Rejected;
  recheck: Done | Rejected;
  /** With a time at or after the last change under the locks. */
  lock: { readonly kind: "locked"; readonly changedAt: Timestamp };
  renew: Done;
  release: Done;
  commit: Settled;
  prepare: YesVote | NoVote | Conflict | Settled;
  refuse: Settled;
  decide: Done;
  poll: BallotAnswer;
  accept: BallotAnswer;
  forget: Done;
  report: Report;
  withdraw: Done | Settled;
  run: Settled;
  /** `undecided`: it is working on it. `in_doubt`: it has proposed to commit, and does not know what came of that. */
  inquire: Decision | { readonly kind: "undecided" } | { readonly kind: "in_doubt" };
}

export type Answer<M extends Message = Message> = Answers[M["kind"]] | Setback;

export interface Batch<M extends Message = Message> {
  readonly version: number;
  readonly messages: readonly M[];
  /** How long the receiver may hold the call open for messages that have to wait. */
  readonly parkMs: number;
  /** Its messages were left pending, and will wait again. Company would only cut that wait short. */
  readonly isRepeat?: boolean;
  /** The group that the receiver is called as a member of. */
  readonly group?: Address;
}

export interface Reply {
  /** One for each message, in order. */
  readonly answers: readonly (Answer | Pending)[];
  /** From shards: a time that has passed by their own clock. */
  readonly earliest?: Timestamp;
  /** In place of the answers, from a member that does not lead, or ceased to while it served the batch. */
  readonly redirect?: Located;
}

/** An object as its callers and the platform see it. */
export interface Actor<M extends Message> {
  exchange(batch: Batch<M>): Promise<Reply>;
  alarm(): Promise<void>;
}

/** Refuses a batch from newer code. Its sender retries, and the deploy soon reaches this object too. */
export function checkProtocolVersion({ version }: Batch): void {
  if (version > PROTOCOL_VERSION) {
    throw new Error(`got protocol version ${version}, but this object speaks ${PROTOCOL_VERSION}`);
  }
}
