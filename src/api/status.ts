/** What an operator is told of a database. */
import { LIMITS } from "./limits.ts";
import type { Protocol, Region } from "./wire.ts";

/** A member. `home` is the object that would be there with no group at all, and is never removed. */
export type Seat = "home" | Region;

export const MEMBER_ROLES = ["leader", "follower", "out", "joining", "leaving"] as const;

/** A voter is `out` while it cannot be reached, or is too far behind for a write to wait for it. */
export type MemberRole = (typeof MEMBER_ROLES)[number];

/** A transaction that one object is not done with. */
export interface UnfinishedTransaction {
  /** The commit's id, or that of the pessimistic transaction. */
  id: string;
  /** The shard or coordinator that says so. */
  site: string;
  ageMs: number;
  protocol: Protocol | null;
  phase: "reading" | "waiting" | "voting" | "prepared" | "pre-commit" | "pre-abort" | "committed";
  waitingFor: string;
}

export interface HotKey {
  key: string;
  /** How often a transaction met a lock on it, or failed a check of it, since its shard last started. */
  conflicts: number;
}

export interface ShardStatus {
  id: string;
  start: string;
  end: string | null;
  region: Region | null;
  /** Its keys and values, with their history. It and `load` are null if the shard did not answer. */
  bytes: number | null;
  /** Operations a second. */
  load: number | null;
  /** `lagMs` is the age of the oldest write that a replica lacks, or null while it is loading or unheard from. */
  replicas: { region: Region; lagMs: number | null }[];
}

export interface GroupStatus {
  /** A shard, a coordinator or the directory. */
  name: string;
  /** Null if there is none, nor a majority to elect one. */
  leader: Seat | null;
  term: number | null;
  /** `lagEntries` is how many entries of the log a member lacks, or null if it is being copied or is unheard from. */
  members: { seat: Seat; role: MemberRole; lagEntries: number | null }[];
}

/** A group's name, leader, term and other members, as a table shows them. */
export function groupRow({ name, leader, term, members }: GroupStatus): string[] {
  const others = members
    .filter(({ seat }) => seat !== leader)
    .map(({ seat, role, lagEntries }) => `${seat} ${role}${lagEntries ? ` (${lagEntries} behind)` : ""}`);
  return [name, leader ?? "none", String(term ?? ""), others.join(", ")];
}

export interface Status {
  /** Empty with `async` replication. */
  groups: GroupStatus[];
  shards: ShardStatus[];
  /** The oldest hundred of `unfinishedCount`. */
  unfinished: UnfinishedTransaction[];
  unfinishedCount: number;
  hotKeys: HotKey[];
  commits: number;
  /** By cause. */
  aborts: Record<string, number>;
  /** By kind. */
  recoveries: Record<string, number>;
  /** The objects that did not answer, and that the rest leaves out. */
  unreachable: string[];
}

export function hottestOf(keys: HotKey[]): HotKey[] {
  return keys.sort((a, b) => b.conflicts - a.conflicts).slice(0, LIMITS.statusHotKeys);
}
