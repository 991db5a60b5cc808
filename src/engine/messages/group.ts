/** What is said to and among the members of a group. */

import type { Span } from "../../api/keys.ts";
import type { MemberRole, Seat } from "../../api/status.ts";
import type { Timestamp } from "../../api/time.ts";

/** A place in a group's log. They are ordered by term, and then by index. */
export type Point = readonly [term: number, index: number];

export interface Roster {
  readonly voters: readonly Seat[];
  /** The entry that last changed the voters. */
  readonly since: Point;
  readonly wanted: readonly Seat[];
  /** Those that may still have data, and have yet to be told to drop it. */
  readonly leaving: readonly Seat[];
  /** Whether a write waits for every voter that is keeping up, and not only for a majority. */
  readonly isChain: boolean;
}

/** What a shard's tables can be read for, at some point of the log. */
export interface ReadState {
  readonly span: Span | null;
  readonly safeAt: Timestamp;
  readonly historyStart: Timestamp;
  readonly retentionMs: number;
}

/** A table and the primary key of a row in it, as JSON. */
export type RowKey = string;

/** A row as it is now, with its BLOBs in base64, or null if it is gone. */
export type RowChange = readonly [RowKey, readonly (string | number | null)[] | null];

export interface PatchPage {
  readonly stream: string;
  readonly step: number;
  /** Where the member has to be for the stream to start. Null is for one that is hollow. */
  readonly from: Point | null;
  /** `rows` go on top of what the member has. `whole` and `snapshot` replace it: the first at its end, and the second as it goes. */
  readonly mode: "rows" | "whole" | "snapshot";
  /** The schema's version, or 0 if there are no tables. */
  readonly schema: number;
  readonly changes: readonly RowChange[];
  /** On the last page, after which the member is at the message's `point`. A snapshot lists the rows changed since `committed`. */
  readonly end?: { readonly roster: Roster; readonly recent: readonly RowKey[] };
}

/** Raft's AppendEntries and InstallSnapshot. With no page it asks where the member is, and brings it the news. */
export interface PatchMessage {
  readonly kind: "patch";
  readonly term: number;
  readonly leader: Seat;
  readonly point: Point;
  readonly committed: Point;
  /** At `point`, and at some point that is committed. */
  readonly held: ReadState | null;
  readonly settled: ReadState | null;
  /** When the leader next has something to do. */
  readonly dueAtMs: number | null;
  readonly page: PatchPage | null;
}

export interface Patched {
  readonly kind: "patched";
  readonly term: number;
  /** Null if it is hollow. */
  readonly point: Point | null;
  readonly stream: readonly [id: string, step: number] | null;
  /** If its last entry is another leader's: a point that it knows to be committed, and the rows that it has changed since. */
  readonly doubt?: { readonly since: Point; readonly keys: readonly RowKey[] };
}

/** Raft's RequestVote. */
export interface BallotMessage {
  readonly kind: "ballot";
  readonly term: number;
  readonly candidate: Seat;
  readonly point: Point;
}

/** The member is not wanted, and the others have everything up to `committed`. */
export interface DismissMessage {
  readonly kind: "dismiss";
  readonly term: number;
  readonly leader: Seat;
  readonly committed: Point;
}

/** What one member knows of its group. */
export interface Located {
  readonly kind: "located";
  readonly seat: Seat;
  readonly term: number;
  /** Only a hint, unless it is the member itself. */
  readonly leader: Seat | null;
  readonly hasJustHeardLeader: boolean;
  /** Null if it cannot stand. */
  readonly point: Point | null;
  /** Empty if it knows of no group. */
  readonly voters: readonly Seat[];
  readonly dueAtMs: number | null;
}

export interface Roll {
  readonly kind: "roll";
  readonly leader: Seat;
  readonly term: number;
  /** Whether the voters are those that are wanted. */
  readonly isSettled: boolean;
  readonly members: readonly { seat: Seat; role: MemberRole; lagEntries: number | null }[];
}

export type GroupMessage =
  | PatchMessage
  | BallotMessage
  | DismissMessage
  /** `from` is set by a member that asks. */
  | { readonly kind: "locate"; readonly from?: Seat | undefined }
  /** Asks a member to stand for election, unless its term is past `term`. `absent` are those that did not answer the asker. */
  | { readonly kind: "stand"; readonly term: number; readonly absent: readonly Seat[] }
  | { readonly kind: "roll" };

export interface GroupAnswers {
  patch: Patched;
  dismiss: Patched;
  ballot: { readonly kind: "balloted"; readonly term: number; readonly isGranted: boolean };
  locate: Located;
  stand: Located;
  roll: Roll;
}
