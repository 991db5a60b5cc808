import { fromUtf8 } from "../../../api/bytes.ts";
import { contains, type Span } from "../../../api/keys.ts";
import { END_OF_TIME, type Timestamp } from "../../../api/time.ts";
import type { Sql, SqlBlob, Storage } from "../../host/host.ts";
import { type Dated, PackLog } from "../../host/pack-log.ts";
import type { Slate } from "../../host/slate.ts";
import { bounds } from "./version-reader.ts";

interface ExpiryRow {
  readonly at: Timestamp;
  readonly key: SqlBlob;
}

function toDated({ at, key }: ExpiryRow): Dated<string> {
  return [at, fromUtf8(key)];
}

/** The keys of a span that changed in a stretch of time, and how far that stretch could be followed. */
export interface ChangeWindow {
  /** In no order, and perhaps with repeats. An expiry among them may have been called off. */
  readonly changes: readonly Dated<string>[];
  readonly through: Timestamp;
  /** Whether more keys expire at `through` than are listed. */
  readonly isCut: boolean;
}

/**
 * Which key changed when, so that neither clean-up, a watch nor a transfer has to search the versions.
 * Writes come nearly in order of time and are packed. Expiries do not, and can be called off, so each has a row.
 */
export class ChangeLog {
  readonly writes: PackLog<string>;
  readonly #sql: Sql;
  /** It may be too early, which costs an idle alarm, but is never too late. */
  #firstExpiry: Timestamp;

  constructor(storage: Storage, slate: Slate) {
    this.#sql = storage.sql;
    this.writes = new PackLog(storage, slate, "writes");
    this.#firstExpiry = this.#findFirstExpiry();
  }

  get firstAt(): Timestamp {
    return Math.min(this.writes.firstAt, this.#firstExpiry);
  }

  get hasExpiries(): boolean {
    return this.#firstExpiry !== END_OF_TIME;
  }

  scheduleExpiry(at: Timestamp, key: Uint8Array): void {
    this.#sql.query("INSERT OR IGNORE INTO expiries VALUES (?, ?)", at, key);
    this.#firstExpiry = Math.min(this.#firstExpiry, at);
  }

  cancelExpiry(at: Timestamp, key: Uint8Array): void {
    this.#sql.query("DELETE FROM expiries WHERE at = ? AND key = ?", at, key);
  }

  /** The first expiry after a time, or `END_OF_TIME`. */
  expiryAfter(after: Timestamp): Timestamp {
    return this.#nthExpiry(after, END_OF_TIME, 0) ?? END_OF_TIME;
  }

  /** A span's writes and expiries in (after, through], or in as much of that as holds about `limit` of each on the whole shard. */
  between(span: Span, after: Timestamp, through: Timestamp, limit: number): ChangeWindow {
    const writes = this.writes.between(after, through, limit);
    const end = this.#nthExpiry(after, writes.through, limit) ?? writes.through;
    const written = writes.items.filter(([at, key]) => at <= end && contains(span, key));
    if (!this.hasExpiries || end <= after) return { changes: written, through: end, isCut: false };

    // Fewer than `limit` keys expire before the end. At the end itself it may be any number, so there the span is sought.
    const statement = "SELECT at, key FROM expiries WHERE at > +? AND at < +? AND key >= +? AND key < +?";
    const earlier = this.#sql.query<ExpiryRow>(statement, after, end, ...bounds(span)).map(toDated);
    const last = this.expiringAt(end, span, limit + 1).map((key): Dated<string> => [end, key]);
    return { changes: [...written, ...earlier, ...last], through: end, isCut: last.length > limit };
  }

  /** The first `limit` keys of a span that are due to expire at one time. */
  expiringAt(at: Timestamp, span: Span, limit: number): string[] {
    if (!this.hasExpiries) return [];
    const statement = "SELECT key FROM expiries WHERE at = +? AND key >= +? AND key < +? ORDER BY key LIMIT +?";
    return this.#sql.query<{ key: SqlBlob }>(statement, at, ...bounds(span), limit).map(({ key }) => fromUtf8(key));
  }

  /** The time up to which `take` would find its first `limit` of each kind, or 0 if there is none up to `through`. */
  cutoffFor(through: Timestamp, limit: number): Timestamp {
    return Math.max(this.#expiries(0, through, limit).at(-1)?.[0] ?? 0, this.writes.cutoffFor(through, limit));
  }

  /** Removes and returns up to `limit` of each kind. */
  take(through: Timestamp, limit: number): Dated<string>[] {
    const expired = this.#expiries(0, through, limit);
    const first = "SELECT at, key FROM expiries WHERE at <= +? ORDER BY at, key LIMIT +?";
    if (expired.length > 0) this.#sql.query(`DELETE FROM expiries WHERE (at, key) IN (${first})`, through, limit);
    this.#firstExpiry = this.#findFirstExpiry();
    return [...this.writes.take(through, limit), ...expired];
  }

  #expiries(after: Timestamp, through: Timestamp, limit: number): Dated<string>[] {
    if (!this.hasExpiries) return [];
    const statement = "SELECT at, key FROM expiries WHERE at > +? AND at <= +? ORDER BY at, key LIMIT +?";
    return this.#sql.query<ExpiryRow>(statement, after, through, limit).map(toDated);
  }

  #nthExpiry(after: Timestamp, through: Timestamp, nth: number): Timestamp | undefined {
    if (!this.hasExpiries) return undefined;
    const statement = "SELECT at FROM expiries WHERE at > +? AND at <= +? ORDER BY at LIMIT 1 OFFSET +?";
    return this.#sql.query<{ at: Timestamp }>(statement, after, through, nth)[0]?.at;
  }

  #findFirstExpiry(): Timestamp {
    return this.#sql.query<{ at: Timestamp | null }>("SELECT min(at) AS at FROM expiries")[0]?.at ?? END_OF_TIME;
  }
}
