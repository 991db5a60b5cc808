import type { Standing } from "../commit/standing.ts";
import { messageOf } from "../model/errors.ts";
import { contains, covers, type Span } from "../model/keys.ts";
import type { ShardConfig } from "../model/messages.ts";
import { END_OF_TIME, micros, type Timestamp } from "../model/time.ts";
import { DurableMap } from "../runtime/durable-map.ts";
import type { ObjectHost } from "../runtime/host.ts";
import { migrate } from "../runtime/migrations.ts";
import { Slate } from "../runtime/slate.ts";
import { Garbage } from "./garbage.ts";
import { Memos, type Receipt } from "./memos.ts";
import { SHARD_MIGRATIONS } from "./schema.ts";
import { type Mutation, Versions } from "./versions.ts";
import { type Vote, Votes } from "./votes.ts";

/** One durable change to a shard. Records are plain JSON, and applying one depends on no clock. */
export type JournalRecord =
  | { readonly kind: "config"; readonly config: ShardConfig }
  | { readonly kind: "ceiling"; readonly ceiling: Timestamp }
  | { readonly kind: "vote"; readonly vote: Vote }
  | { readonly kind: "standing"; readonly standing: Standing }
  /** A standing goes. This alone is not durable until the next write. */
  | { readonly kind: "forget"; readonly attempt: string }
  | { readonly kind: "write"; readonly version: Timestamp; readonly mutations: readonly Mutation[] }
  | { readonly kind: "receipt"; readonly receipt: Receipt }
  /** An attempt or a request is over. Its vote goes, if it has one, and none may be cast for it again. */
  | { readonly kind: "finish"; readonly name: string; readonly deadline: Timestamp }
  | { readonly kind: "sweep"; readonly horizon: Timestamp; readonly historyStart: Timestamp; readonly rows: number };

/** Raises the floor `to` a timestamp on behalf of a request with this `stamp`. */
export interface Rise {
  readonly to: Timestamp;
  readonly stamp: Timestamp;
}

interface Marks {
  config: ShardConfig | null;
  ceiling: Timestamp;
  horizon: Timestamp;
  historyStart: Timestamp;
}

/** A shard's durable state. Anybody may read it, and it changes only through `apply`. */
export class Journal {
  readonly slate: Slate;
  readonly versions: Versions;
  readonly votes: Votes;
  readonly standings: DurableMap<Standing>;
  readonly memos: Memos;
  readonly garbage: Garbage;
  readonly #host: ObjectHost;
  readonly #marks: Marks;
  /** Invariant: every version and every snapshot served is at or below the floor, which is at or below the ceiling. */
  #floor: Timestamp;
  /** At least this much more fits. Asking SQLite costs as much as a write, so it is asked only when this runs out. */
  #roomBytes = 0;

  constructor(host: ObjectHost) {
    migrate(host.sql, SHARD_MIGRATIONS);
    this.#host = host;
    this.slate = new Slate(host);
    this.garbage = new Garbage(host, this.slate);
    this.versions = new Versions(host.sql, this.garbage);
    this.votes = new Votes(host, this.slate);
    this.standings = new DurableMap(host, this.slate, "standings");
    this.memos = new Memos(host, this.slate);
    const stored = this.slate.section<Marks>("marks", () => JSON.stringify(this.#marks));
    this.#marks = stored ?? { config: null, ceiling: 0, horizon: 0, historyStart: 0 };
    // The last instance may have served any snapshot up to the ceiling. It may even be serving them still.
    this.#floor = this.#marks.ceiling;
  }

  get config(): ShardConfig | null {
    return this.#marks.config;
  }

  /** No write that is not yet prepared will get a timestamp at or below this. */
  get floor(): Timestamp {
    return this.#floor;
  }

  /** Memos up to this time may be gone, so a commit whose deadline is not above it is refused. */
  get horizon(): Timestamp {
    return this.#marks.horizon;
  }

  get retention(): number {
    return micros(this.#marks.config?.retentionMs ?? 0);
  }

  /** When there is next something to sweep, or `END_OF_TIME`. */
  get sweepDueAt(): Timestamp {
    return Math.min(this.memos.dueAt, this.garbage.firstAt + this.retention, END_OF_TIME);
  }

  get isFull(): boolean {
    if (this.#roomBytes <= 0) this.#roomBytes = this.#host.tuning.shardBytes - this.#host.sql.sizeBytes();
    return this.#roomBytes < 0;
  }

  /** The earliest snapshot on offer to a request with this stamp. */
  oldestSnapshot(stamp: Timestamp): Timestamp {
    return Math.max(this.#marks.historyStart, stamp - this.retention);
  }

  owns(item: { key: string } | { span: Span }): boolean {
    if (this.#marks.config === null) return false;
    return "key" in item ? contains(this.#marks.config.span, item.key) : covers(this.#marks.config.span, item.span);
  }

  /** Applies records, of which at most one is a write, and raises the floor, all or nothing. With neither a record nor a new ceiling it writes nothing. */
  apply(records: readonly JournalRecord[], rise?: Rise): void {
    const all = [...records];
    if (rise !== undefined && rise.to > this.#marks.ceiling) {
      // The lead counts from the stamp. Counted from the floor, each restart would push both further out.
      all.push({ kind: "ceiling", ceiling: Math.max(rise.to, rise.stamp + micros(this.#host.tuning.ceilingLeadMs)) });
    }
    // Only a write can fail and leave the shard running, as on a full disk. It goes first, since memory is not rolled back.
    for (const record of all) if (record.kind === "write") this.versions.write(record.version, record.mutations);
    for (const record of all) {
      this.#remember(record);
      this.#roomBytes -= mostBytes(record);
    }
    this.#floor = Math.max(this.#floor, rise?.to ?? 0);
    if (all.some(({ kind }) => kind !== "forget")) this.slate.touch();
    else if (all.length > 0) this.slate.touchLazily();
  }

  #remember(record: JournalRecord): void {
    switch (record.kind) {
      case "config":
        this.#marks.config = record.config;
        break;
      case "ceiling":
        this.#marks.ceiling = record.ceiling;
        break;
      case "vote":
        this.votes.hold(record.vote);
        break;
      case "standing":
        this.standings.set(record.standing.attempt, record.standing);
        break;
      case "forget":
        this.standings.delete(record.attempt);
        break;
      case "write":
        break;
      case "receipt":
        this.memos.saveReceipt(record.receipt);
        break;
      case "finish":
        this.votes.release(record.name);
        this.memos.saveFinished(record.name, record.deadline);
        break;
      case "sweep":
        this.#sweep(record);
        break;
    }
  }

  #sweep({ horizon, historyStart, rows }: JournalRecord & { kind: "sweep" }): void {
    const marks = this.#marks;
    marks.horizon = Math.max(marks.horizon, horizon);
    marks.historyStart = Math.max(marks.historyStart, historyStart);
    try {
      this.memos.forget(marks.horizon, rows);
      this.garbage.collect(marks.historyStart, rows);
      this.versions.forgetHeads();
    } catch (error) {
      this.#host.reset(`could not clean up: ${messageOf(error)}`);
    }
  }
}

/** A generous guess at how much a record can add to the database, whole pages and all. */
function mostBytes(record: JournalRecord): number {
  const mutations = record.kind === "write" ? record.mutations : record.kind === "vote" ? record.vote.mutations : [];
  return mutations.reduce((sum, { value }) => sum + 16_384 + 4 * (value?.data.length ?? 0), 65_536);
}
