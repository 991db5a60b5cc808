/** What one object says of itself, for a database's status. */
import type { HotKey, UnfinishedTransaction } from "../../api/status.ts";
import type { Timestamp } from "../../api/time.ts";
import type { Region } from "../../api/wire.ts";
import type { Address } from "./common.ts";

export type Unfinished = Omit<UnfinishedTransaction, "site" | "ageMs"> & { readonly since: Timestamp };

export interface Report {
  readonly kind: "report";
  readonly unfinished: readonly Unfinished[];
  readonly unfinishedCount: number;
  readonly hotKeys: readonly HotKey[];
  readonly counts: Readonly<Record<string, number>>;
  readonly shard?: ShardReport;
  /** Some of the user's own objects that its unfinished commits involve. Nothing else could say where to look for their votes. */
  readonly objects?: readonly Address[];
}

export interface ShardReport {
  readonly bytes: number;
  readonly load: number;
  readonly hasSupersededVotes: boolean;
  /** For each replica that is following: the oldest write that it lacks, or `END_OF_TIME`. */
  readonly lacking: Readonly<Partial<Record<Region, Timestamp>>>;
}
