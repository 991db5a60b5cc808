import type { Span } from "../../../api/keys.ts";
import type { Timestamp } from "../../../api/time.ts";
import type { Standing } from "../../commit/standing.ts";
import type { Address } from "../../messages/common.ts";
import type { HistoryStarts, Page, ShardConfig, Transfer, TransferCursor } from "../../messages/placement.ts";
import type { Position } from "../../messages/replica.ts";
import type { Receipt } from "./dedup-log.ts";
import type { CommitWrite } from "./versions.ts";
import type { Vote } from "./votes.ts";
import { commitsOf } from "./votes.ts";

/** What a shard owns, and what is on its way in or out. */
export interface Tenure {
  /** Null while the shard is blank. */
  readonly config: ShardConfig | null;
  readonly nonce: string;
  readonly span: Span | null;
  /** It will never own anything again. */
  readonly isRetired: boolean;
  /** The last transfer that it is done with. Messages about that one and earlier ones are late copies. */
  readonly lastTransfer: number;
  readonly outgoing: Outgoing | null;
  readonly incoming: (Transfer & { readonly cursor: TransferCursor }) | null;
  /** The replicas that it has made, and not yet closed. */
  readonly fed: readonly Address[];
  /** For a replica, how far it has got. */
  readonly following: (Position & { readonly retentionMs: number }) | null;
}

export interface Outgoing extends Transfer {
  /** When the transfer began, every write to come was to be above `since`, and every version was at or below `floor`. */
  readonly since: Timestamp;
  readonly floor: Timestamp;
  /** The floor at which the span was given up, once it has been. */
  readonly handedFloor: Timestamp | null;
}

export type Import = Pick<Page, "versions" | "changes" | "receipts" | "finished">;

/** One durable change to a shard. Records are plain JSON, and applying one depends on no clock. */
export type JournalRecord =
  | { readonly kind: "tenure"; readonly change: Partial<Tenure> }
  | { readonly kind: "ceiling"; readonly ceiling: Timestamp }
  | { readonly kind: "vote"; readonly vote: Vote }
  | { readonly kind: "standing"; readonly standing: Standing }
  /** A standing goes. This alone is not durable until the next write. */
  | { readonly kind: "forget"; readonly attempt: string }
  | { readonly kind: "write"; readonly writes: readonly CommitWrite[] }
  | { readonly kind: "receipt"; readonly receipt: Receipt }
  /** An attempt or a request is over. Its vote goes, if it has one, and none may be cast for it again. A request has an anchor. */
  | { readonly kind: "finish"; readonly name: string; readonly deadline: Timestamp; readonly anchor?: string }
  | { readonly kind: "sweep"; readonly horizon: Timestamp; readonly historyStart: Timestamp; readonly rows: number }
  | { readonly kind: "import"; readonly page: Import }
  /** Takes on what a span's last owner had already let go of. */
  | { readonly kind: "inherit"; readonly span: Span; readonly horizon: Timestamp; readonly history: HistoryStarts }
  | { readonly kind: "discard"; readonly span: Span; readonly rows: number };

/** A generous guess at how much a record can add to the database, whole pages and all. */
export function mostBytes(record: JournalRecord): number {
  if (record.kind === "import") return Number.POSITIVE_INFINITY;
  const commits = record.kind === "write" ? record.writes : record.kind === "vote" ? commitsOf(record.vote) : [];
  let bytes = 65_536;
  for (const { mutations } of commits)
    for (const { value } of mutations) bytes += 16_384 + 4 * (value?.data.length ?? 0);
  return bytes;
}
