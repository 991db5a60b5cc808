import type { Standing } from "../commit/standing.ts";
import { contains, covers, type Span } from "../model/keys.ts";
import type { Tuning } from "../model/limits.ts";
import type { ShardConfig } from "../model/messages.ts";
import { END_OF_TIME, micros, type Timestamp } from "../model/time.ts";
import { DurableMap } from "../runtime/durable-map.ts";
import type { Sql, Storage } from "../runtime/host.ts";
import { migrate } from "../runtime/migrations.ts";
import { Slate } from "../runtime/slate.ts";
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

const IN_TABLES: ReadonlySet<JournalRecord["kind"]> = new Set(["write", "receipt", "finish", "sweep"]);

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
  readonly #sql: Sql;
  readonly #tuning: Tuning;
  readonly #marks: Marks;
  /** Invariant: every version and every snapshot served is at or below the floor, which is at or below the ceiling. */
  #floor: Timestamp;
  /** These two may be too early, which costs an idle alarm, but are never too late. */
  #firstMemoDueAt: Timestamp;
  #firstGarbageAt: Timestamp;

  constructor(storage: Storage) {
    const { sql, tuning } = storage;
    migrate(sql, SHARD_MIGRATIONS);
    this.#sql = sql;
    this.#tuning = tuning;
    this.slate = new Slate(storage);
    this.versions = new Versions(sql);
    this.votes = new Votes(storage, this.slate);
    this.standings = new DurableMap(storage, this.slate, "standings");
    this.memos = new Memos(sql);
    const stored = this.slate.section<Marks>("marks", () => JSON.stringify(this.#marks));
    this.#marks = stored ?? { config: null, ceiling: 0, horizon: 0, historyStart: 0 };
    // The last instance may have served any snapshot up to the ceiling. It may even be serving them still.
    this.#floor = this.#marks.ceiling;
    this.#firstMemoDueAt = this.memos.firstDueAt();
    this.#firstGarbageAt = this.versions.firstGarbageAt();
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
    return Math.min(this.#firstMemoDueAt, this.#firstGarbageAt + this.retention, END_OF_TIME);
  }

  get isFull(): boolean {
    return this.#sql.sizeBytes() > this.#tuning.shardBytes;
  }

  /** The earliest snapshot on offer to a request with this stamp. */
  oldestSnapshot(stamp: Timestamp): Timestamp {
    return Math.max(this.#marks.historyStart, stamp - this.retention);
  }

  owns(item: { key: string } | { span: Span }): boolean {
    if (this.#marks.config === null) return false;
    return "key" in item ? contains(this.#marks.config.span, item.key) : covers(this.#marks.config.span, item.span);
  }

  /** Applies records and raises the floor, all or nothing. With neither a record nor a new ceiling it writes nothing. */
  apply(records: readonly JournalRecord[], rise?: Rise): void {
    const all = [...records];
    if (rise !== undefined && rise.to > this.#marks.ceiling) {
      // The lead counts from the stamp. Counted from the floor, each restart would push both further out.
      all.push({ kind: "ceiling", ceiling: Math.max(rise.to, rise.stamp + micros(this.#tuning.ceilingLeadMs)) });
    }
    // Memory is not rolled back with SQL, so it changes only after every statement has succeeded.
    let updates: (() => void)[] = [];
    const store = (): void => {
      updates = all.map((record) => this.#store(record));
    };
    if (all.some(({ kind }) => IN_TABLES.has(kind))) this.#sql.transaction(store);
    else store();
    for (const update of updates) update();
    this.#floor = Math.max(this.#floor, rise?.to ?? 0);
    if (all.some(({ kind }) => kind !== "forget")) this.slate.touch();
    else if (all.length > 0) this.slate.touchLazily();
  }

  /** Writes a record's rows, if it has any, and returns the matching change to memory. */
  #store(record: JournalRecord): () => void {
    switch (record.kind) {
      case "config":
        return () => {
          this.#marks.config = record.config;
        };
      case "ceiling":
        return () => {
          this.#marks.ceiling = record.ceiling;
        };
      case "vote":
        return () => this.votes.hold(record.vote);
      case "standing":
        return () => this.standings.set(record.standing.attempt, record.standing);
      case "forget":
        return () => this.standings.delete(record.attempt);
      case "write": {
        let garbageAt = END_OF_TIME;
        for (const mutation of record.mutations) {
          garbageAt = Math.min(garbageAt, this.versions.write(record.version, mutation));
        }
        return () => {
          this.#firstGarbageAt = Math.min(this.#firstGarbageAt, garbageAt);
        };
      }
      case "receipt":
        this.memos.saveReceipt(record.receipt);
        return () => {
          this.#firstMemoDueAt = Math.min(this.#firstMemoDueAt, record.receipt.keepUntil);
        };
      case "finish":
        this.memos.saveFinished(record.name, record.deadline);
        return () => {
          this.votes.release(record.name);
          this.#firstMemoDueAt = Math.min(this.#firstMemoDueAt, record.deadline);
        };
      case "sweep":
        return this.#sweep(record);
    }
  }

  #sweep(record: JournalRecord & { kind: "sweep" }): () => void {
    const horizon = Math.max(this.#marks.horizon, record.horizon);
    const historyStart = Math.max(this.#marks.historyStart, record.historyStart);
    this.memos.forget(horizon, record.rows);
    this.versions.collect(historyStart, record.rows);
    const firstMemoDueAt = this.memos.firstDueAt();
    const firstGarbageAt = this.versions.firstGarbageAt();
    return () => {
      this.#marks.horizon = horizon;
      this.#marks.historyStart = historyStart;
      this.#firstMemoDueAt = firstMemoDueAt;
      this.#firstGarbageAt = firstGarbageAt;
    };
  }
}
